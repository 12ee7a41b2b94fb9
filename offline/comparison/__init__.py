"""The parts of `cellgraph compare`."""
