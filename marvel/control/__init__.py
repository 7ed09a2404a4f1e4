"""Missions, the authority to fly them, and the position controller."""
