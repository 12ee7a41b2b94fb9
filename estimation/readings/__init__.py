"""What can be believed of the readings: gaps, false zeros, and the sensors' health."""
