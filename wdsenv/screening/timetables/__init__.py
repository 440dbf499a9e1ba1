"""A fast, approximate simulator for on/off pump timetables. Read `simulator`, then `loop`."""
