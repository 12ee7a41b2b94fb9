"""The default model: an equivalent circuit with hysteresis."""
