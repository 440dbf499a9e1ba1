"""Pipe sizes from the head losses along the paths that water takes."""
