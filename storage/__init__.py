"""Log readers, result writers, recordings and checkpoints."""
