"""Pump schedules by linear and mixed-integer programming, on sensitivities taken from EPANET."""
