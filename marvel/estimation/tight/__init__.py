"""Our method: range, angle and carrier phase, tightly coupled with the IMU."""
