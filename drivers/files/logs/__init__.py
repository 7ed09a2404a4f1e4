"""Autopilots' logs and ROS bags, read through their own libraries."""
