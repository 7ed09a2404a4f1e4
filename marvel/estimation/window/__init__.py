"""The sliding window: solving it with GTSAM, and what is decided in it."""
