"""Live ROS 2, with no ROS installed: `sensor_msgs/BatteryState` in and out over DDS."""
