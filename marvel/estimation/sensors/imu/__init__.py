"""The IMU: its samples, their measured noise, and the motion that they give."""
