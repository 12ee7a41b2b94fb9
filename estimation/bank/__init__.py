"""What only packs in parallel can show: their shares, their sensors' errors, and each other."""
