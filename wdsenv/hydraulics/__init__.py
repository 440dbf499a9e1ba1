"""The only code that touches EPANET: reading, units and the compiled simulation loop."""
