"""Missions and the position controller."""
