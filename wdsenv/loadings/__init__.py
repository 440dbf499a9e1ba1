"""The conditions that a design is simulated under, and the limits that it must keep."""
