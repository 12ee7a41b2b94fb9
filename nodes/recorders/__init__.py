"""Nodes that write what they hear to files."""
