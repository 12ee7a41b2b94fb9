"""Looking inside a running graph."""
