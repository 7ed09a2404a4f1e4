"""Range, angle and carrier phase of the backscatter tags."""
