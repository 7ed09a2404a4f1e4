"""Finding the first state."""
