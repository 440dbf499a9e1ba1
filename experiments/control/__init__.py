"""Training pump-control policies, and judging them on unseen days."""
