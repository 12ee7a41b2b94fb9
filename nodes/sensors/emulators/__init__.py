"""Byte-level stand-ins for the devices, backed by the simulated pack."""
