"""Decisions, not estimates: protection, limits and balancing."""
