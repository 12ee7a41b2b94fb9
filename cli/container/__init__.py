"""What the container image runs, by itself or as a Home Assistant add-on."""
