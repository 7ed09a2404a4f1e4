"""Two ways to solve the same steps: as they come, and all at once."""
