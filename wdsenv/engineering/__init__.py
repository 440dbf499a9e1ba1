"""From an EPANET file to a checked design, and back to EPANET."""
