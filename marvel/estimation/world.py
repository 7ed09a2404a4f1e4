"""The world frame, and keeping it where it was when one tracker replaces another."""

from collections import deque

import numpy as np

from marvel.estimation.tracker import Tracker

# A tracker goes wrong a little before it is caught, so its word is taken from this many updates earlier.
DISTRUSTED_UPDATES = 20
# Each start takes the vehicle to be where the radio then says, reflections and all.
RESTART_SIGMA_M = np.array([0.4, 0.4, 0.1])


class World:
    """Has the axes of the trackers' frame, and its origin at the first tracked position."""

    def __init__(self, tracker: Tracker, origin_m: np.ndarray) -> None:
        self.origin_m = origin_m.copy()  # in the tracker's frame
        self.cov_m2 = np.zeros((3, 3))  # of where the present tracker takes the origin to be
        self._heights_m: deque[np.ndarray] = deque(maxlen=DISTRUSTED_UPDATES)
        self.note(tracker)

    def note(self, tracker: Tracker) -> None:
        """Remember the heights of a tracker that is sound."""
        self._heights_m.append(_heights_m(tracker) - self.origin_m[2])

    def adopt(self, tracker: Tracker) -> None:
        """The terminal keeps x and y, but not z. The barometer keeps that; or the ground; or nothing."""
        if not tracker.knows_height:
            self.cov_m2 = np.diag(RESTART_SIGMA_M**2)
            origins_m = _heights_m(tracker) - self._heights_m[0]
            self.origin_m[2] = origins_m[np.isfinite(origins_m)][0]
        self._heights_m.clear()
        self.note(tracker)


def _heights_m(tracker: Tracker) -> np.ndarray:
    """Of each sensor's zero, and of the vehicle."""
    point = tracker.belief.point
    return np.append(tracker.heights.zeros_m(point), point.position_m[2])
