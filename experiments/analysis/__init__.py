"""Indicators, statistics, published results, and choosing from a front."""
