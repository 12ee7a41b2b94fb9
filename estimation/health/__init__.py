"""What an owner wants to know about a pack, worked out from its estimates and their past."""
