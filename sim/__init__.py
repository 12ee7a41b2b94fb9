"""Simulated cells, packs, loads and faults."""
