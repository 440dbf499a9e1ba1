"""The low-level hybrid of Creaco and Franchini (2014)."""
