"""Finding the first estimate."""
