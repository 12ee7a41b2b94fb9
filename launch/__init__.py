"""Launch files, their loader and the supervisor."""
