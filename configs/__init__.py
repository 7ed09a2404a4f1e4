"""The shipped graphs, rigs and scenes."""
