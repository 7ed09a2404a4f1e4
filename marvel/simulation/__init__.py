"""Synthesised flights. Shares no signal code with the receiver."""
