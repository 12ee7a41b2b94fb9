"""What a pack will do from here on: how long a load lasts, and how much energy it gets."""
