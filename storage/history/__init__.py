"""A pack's years in one SQLite file: each cell's figures, thinned with age, and every fault."""
