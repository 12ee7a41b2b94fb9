"""Sources of pack/measurement: simulation, logs and hardware."""
