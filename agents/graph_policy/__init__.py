"""One small policy that all pipes share, trained on generated networks to size any other."""
