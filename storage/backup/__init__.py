"""A state folder as one file, and back."""
