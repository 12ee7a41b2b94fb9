"""Packs in parallel as one battery: one state and one set of limits."""
