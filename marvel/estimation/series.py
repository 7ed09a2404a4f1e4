"""A bounded history of one sensor's samples."""

import numpy as np

# Long enough for the start-up, which looks back over the first motion.
KEEP_S = 16.0


class Series:
    """Rows in rising time. A repeated, swapped or non-finite sample is skipped and counted."""

    def __init__(self, columns: int) -> None:
        self.times_s = np.empty(0)
        self.rows = np.empty((0, columns))
        self.skipped = 0

    @property
    def newest_s(self) -> float:
        return float(self.times_s[-1]) if len(self.times_s) else -np.inf

    def add(self, times_s: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Returns the times that were kept."""
        sound = np.isfinite(times_s) & np.isfinite(rows).all(axis=1)
        latest_s = np.maximum.accumulate(np.concatenate([[self.newest_s], np.where(sound, times_s, -np.inf)]))
        sound &= times_s > latest_s[:-1]
        self.skipped += int((~sound).sum())
        # Cut by the samples that were here, so that however long a batch is, it stays whole.
        first = max(int(np.searchsorted(self.times_s, self.newest_s - KEEP_S)) - 1, 0)
        self.times_s = np.concatenate([self.times_s[first:], times_s[sound]])
        self.rows = np.concatenate([self.rows[first:], rows[sound]])
        return times_s[sound]

    def within(self, start_s: float, end_s: float) -> tuple[np.ndarray, np.ndarray]:
        """The samples after `start_s`, up to and with `end_s`."""
        first, last = self.times_s.searchsorted((start_s, end_s), side="right")
        return self.times_s[first:last], self.rows[first:last]

    def bracket(self, start_s: float, end_s: float) -> tuple[np.ndarray, np.ndarray]:
        """The samples of a span and the nearest on each side: two or more, if there are two at all."""
        first = min(int(self.times_s.searchsorted(start_s, side="right")) - 1, len(self.times_s) - 2)
        first = max(first, 0)
        last = max(int(self.times_s.searchsorted(end_s)) + 1, first + 2)
        return self.times_s[first:last], self.rows[first:last]
