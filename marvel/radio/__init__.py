"""The receiver: from raw samples to each tag's range, angle and carrier phase."""
