"""Live per-cell state of charge and health for battery packs."""
