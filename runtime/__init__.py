"""What runs a node: the executor, the broker and checkpointing."""
