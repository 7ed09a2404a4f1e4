"""Telling anchors apart by their places, and finding a point from its ranges to them."""

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import least_squares

from marvel.errors import InputError
from marvel.messages import Ranges

# Anchors that have error states at one time. More may be listed: they take turns.
SLOTS = 8
# Fewer anchors than this, or anchors this near to one line (rms), leave the vehicle free to circle them.
MIN_ANCHORS, MIN_SPREAD_M = 3, 0.3
MAX_RANGE_M = 1e5


def usable(ranges: Ranges) -> tuple[np.ndarray, np.ndarray]:
    """Places and ranges of the nearest anchors that gave a range, each anchor once."""
    anchors_m, range_m = np.asarray(ranges.anchors_m, float), np.asarray(ranges.range_m, float)
    if range_m.ndim != 1 or (anchors_m.shape != (len(range_m), 3) and anchors_m.size + range_m.size):
        raise InputError(
            f"the ranges at {ranges.t_s:.2f} s have anchors_m of shape {anchors_m.shape} and range_m of "
            f"shape {range_m.shape}: give one row of x, y, z for each range"
        )
    anchors_m = anchors_m.reshape(-1, 3)
    sound = np.flatnonzero((range_m > 0) & (range_m < MAX_RANGE_M) & np.isfinite(anchors_m).all(axis=1))
    rows = {tuple(anchors_m[row]): row for row in sound}.values()
    nearest = sorted(rows, key=lambda row: range_m[row])[:SLOTS]
    return anchors_m[nearest], range_m[nearest]


def fix_a_point(anchors_m: np.ndarray) -> bool:
    """Whether ranges to these anchors leave no more than a point and its mirror image."""
    if len(anchors_m) < MIN_ANCHORS:
        return False
    return bool(np.linalg.eigvalsh(np.cov(anchors_m.T, bias=True))[1] > MIN_SPREAD_M**2)


def locate(anchors_m: np.ndarray, range_m: np.ndarray, guess_m: np.ndarray, outlier_m: float) -> np.ndarray:
    """The point that fits the ranges best, on the side of the anchors that `guess_m` is on."""

    def misses_m(place_m: np.ndarray) -> np.ndarray:
        return np.linalg.norm(place_m - anchors_m, axis=1) - range_m

    return least_squares(misses_m, guess_m, loss="soft_l1", f_scale=outlier_m, max_nfev=30, ftol=1e-3).x


@dataclass
class Slots:
    """Which anchor each set of error states belongs to, and what was last heard from it."""

    anchors_m: np.ndarray = field(default_factory=lambda: np.full((SLOTS, 3), np.nan))
    range_m: np.ndarray = field(default_factory=lambda: np.full(SLOTS, np.nan))
    heard_s: np.ndarray = field(default_factory=lambda: np.full(SLOTS, -np.inf))
    agreed_s: np.ndarray = field(default_factory=lambda: np.full(SLOTS, -np.inf))

    def hear(self, t_s: float, anchors_m: np.ndarray, range_m: np.ndarray) -> list[int]:
        """A new anchor takes the slot that has been silent longest. Returns the slots that changed hands."""
        rows, slots = np.nonzero((anchors_m[:, None] == self.anchors_m).all(axis=2))
        self.range_m[slots], self.heard_s[slots] = range_m[rows], t_s
        taken = []
        for row in sorted(set(range(len(range_m))) - set(rows)):
            slot = int(self.heard_s.argmin())
            self.anchors_m[slot], self.range_m[slot] = anchors_m[row], range_m[row]
            self.heard_s[slot], self.agreed_s[slot] = t_s, -np.inf
            taken.append(slot)
        return taken
