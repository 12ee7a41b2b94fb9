"""A node that is another program."""
