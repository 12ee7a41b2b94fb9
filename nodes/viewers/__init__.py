"""Nodes that show the pack to people and to other systems."""
