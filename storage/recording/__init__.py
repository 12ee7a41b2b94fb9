"""MCAP recordings: the container, what goes into it, and the channel for ROS 2."""
