"""ROS 2 with no ROS installed: its standard messages, over DDS and in MCAP."""
