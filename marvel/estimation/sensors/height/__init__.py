"""The barometer and the rangefinder."""
