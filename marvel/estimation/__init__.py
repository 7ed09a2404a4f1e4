"""Fusing radio fixes with the IMU."""
