"""A problem file, read, checked and made ready to score designs."""
