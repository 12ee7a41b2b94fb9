"""Device drivers: bytes in, readings out. They know nothing of the graph."""
