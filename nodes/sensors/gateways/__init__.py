"""Sources that relay a BMS one value at a time, and how those values become a sample."""
