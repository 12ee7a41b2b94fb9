"""The second time scale: capacity and resistance."""
