"""The first time scale: each cell's SOC, sample by sample."""
