"""The steps of `cellgraph setup`."""
