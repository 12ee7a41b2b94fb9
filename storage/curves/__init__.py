"""Readers of a cell's voltage curve: a table, or a BPX parameter set."""
