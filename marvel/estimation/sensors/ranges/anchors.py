"""Telling anchors apart by their places, and finding a point from its ranges to them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from marvel.errors import InputError
from marvel.messages import Ranges

# Anchors that have error states at one time. More may be listed: they take turns.
SLOTS = 8
# Fewer anchors than this, or anchors this near to one line (rms), leave the vehicle free to circle them.
_MIN_ANCHORS, _MIN_SPREAD_M = 3, 0.3
_MAX_RANGE_M = 1e5
_MAX_APART_S = 0.25  # of a row's own time from its message's
# In a fit with no prior: where a range begins to lose weight, and where it counts as missed.
_OUTLIER_M, _MISSED_M = 0.15, 0.6
_MISSED_SHARE = 0.25  # a point that misses more of the ranges is none
_ANY_OFFSET_M, _SAME_M = 1.0, 0.5


class Rows(NamedTuple):
    """Row n measures `mix[n] @ distances` to the anchors: one distance, or for TDoA a difference of two."""

    anchors_m: np.ndarray  # each anchor once
    mix: np.ndarray
    measured_m: np.ndarray
    epochs_s: np.ndarray

    def nearest(self, distances_m: np.ndarray) -> "Rows":
        """The rows with the nearest anchors, as far as there are slots for those."""
        involved, used = self.mix != 0, np.zeros(len(distances_m), bool)
        for row in np.argsort(involved @ distances_m):
            if (used | involved[row]).sum() <= SLOTS:
                used |= involved[row]
        kept = ~involved[:, ~used].any(axis=1)
        return Rows(self.anchors_m[used], self.mix[kept][:, used], self.measured_m[kept], self.epochs_s[kept])


def rows_of(messages: Sequence[Ranges]) -> Rows:
    """The rows that hold a measurement. Of those that measure the same, only the median is kept."""
    anchors_m, references_m, measured_m, epochs_s = map(
        np.concatenate, zip(*map(_usable, messages), strict=True)
    )
    is_difference, count = np.isfinite(references_m[:, 0]), len(measured_m)
    numbers: dict[tuple[float, ...], int] = {}
    places_m = np.concatenate([anchors_m, references_m[is_difference]]).tolist()
    columns = [numbers.setdefault(tuple(place_m), len(numbers)) for place_m in places_m]
    mix = np.zeros((count, len(numbers)))
    mix[np.arange(count), columns[:count]] = 1
    mix[np.flatnonzero(is_difference), columns[count:]] -= 1
    # Repeats share their error, so more of them would only outvote the other anchors.
    repeats: dict[bytes, list[int]] = {}
    for row in np.argsort(measured_m).tolist():
        repeats.setdefault(mix[row].tobytes(), []).append(row)
    kept = [each[(len(each) - 1) // 2] for each in repeats.values()]
    return Rows(np.array(list(numbers)).reshape(-1, 3), mix[kept], measured_m[kept], epochs_s[kept])


def check(ranges: Ranges) -> None:
    """Call this before a message is kept, or its mistake would be met again in every step."""
    _usable(ranges)
    apart_s = np.abs(np.asarray([] if ranges.epochs_s is None else ranges.epochs_s, float) - ranges.t_s)
    if apart_s.size > 2 and (apart_s > _MAX_APART_S).all():
        raise InputError(
            f"the ranges at {ranges.t_s:.2f} s have epochs_s up to {apart_s.max():.3g} s from that time: "
            "give them in seconds on the same clock, and gather no more than 0.1 s of ranges into one message"
        )


def fix_a_point(anchors_m: np.ndarray, by_differences: bool) -> bool:
    """Whether these anchors leave no more than a point and its mirror image."""
    if len(anchors_m) < _MIN_ANCHORS + by_differences:
        return False
    apart_m = anchors_m - anchors_m.mean(axis=0)
    return bool(np.linalg.eigvalsh(apart_m.T @ apart_m / len(apart_m))[1] > _MIN_SPREAD_M**2)


def is_among(anchors_m: np.ndarray, place_m: np.ndarray) -> bool:
    """Whether it is nearer to the anchors' centre than the furthest of them is."""
    centre_m = anchors_m.mean(axis=0)
    return bool(np.linalg.norm(place_m - centre_m) < np.linalg.norm(anchors_m - centre_m, axis=1).max())


def locate(rows: Rows, guess_m: np.ndarray) -> tuple[np.ndarray, float]:
    """The best point near `guess_m`, allowing a shared offset; and the share of rows that it misses."""
    anchors_m = rows.anchors_m - guess_m

    def misses_m(unknowns: np.ndarray) -> np.ndarray:
        distances_m = np.linalg.norm(unknowns[:3] - anchors_m, axis=1) + unknowns[3]
        return np.append(rows.mix @ distances_m - rows.measured_m, _OUTLIER_M / _ANY_OFFSET_M * unknowns[3])

    fit = least_squares(misses_m, np.zeros(4), loss="soft_l1", f_scale=_OUTLIER_M, max_nfev=30, ftol=1e-3)
    fit = least_squares(misses_m, fit.x, loss="cauchy", f_scale=_OUTLIER_M, max_nfev=20, ftol=1e-3)
    return guess_m + fit.x[:3], float(np.mean(np.abs(fit.fun[:-1]) > _MISSED_M))


def places(rows: Rows) -> list[np.ndarray]:
    """The points that fit, if any. Anchors in a plane give two: the vehicle and its mirror image."""
    centre_m = rows.anchors_m.mean(axis=0)
    axes = np.linalg.svd(rows.anchors_m - centre_m)[2]
    across_m = np.copysign(np.ptp(rows.anchors_m, axis=0).max() / 4, axes[-1, 2]) * axes[-1]
    fits = [locate(rows, centre_m + side * across_m) for side in (-1, 1)]
    least = min(share for _, share in fits)
    # Outside the anchors, a point can be made to fit wrong ranges. So there it must fit them all.
    # Differences hardly tell the distance there, and blocked anchors put the vehicle far away.
    outside_share = 0 if rows.mix.sum() else -1
    found_m = [
        place_m
        for place_m, share in fits
        if share <= min(least, _MISSED_SHARE if is_among(rows.anchors_m, place_m) else outside_share)
    ]
    return found_m[:1] if found_m and np.ptp(found_m, axis=0).max() < _SAME_M else found_m


@dataclass
class Slots:
    """Which anchor each set of error states belongs to."""

    anchors_m: np.ndarray = field(default_factory=lambda: np.full((SLOTS, 3), np.nan))
    heard_s: np.ndarray = field(default_factory=lambda: np.full(SLOTS, -np.inf))
    agreed_s: np.ndarray = field(default_factory=lambda: np.full(SLOTS, -np.inf))

    @property
    def heard_m(self) -> np.ndarray:
        return self.anchors_m[np.isfinite(self.heard_s)]

    def hear(self, t_s: float, anchors_m: np.ndarray) -> tuple[np.ndarray, list[int]]:
        """A new anchor takes the slot that has been silent longest.

        Returns each anchor's slot, and the slots that changed hands.
        """
        slots, taken = np.full(len(anchors_m), -1), []
        rows, known = np.nonzero((anchors_m[:, None] == self.anchors_m).all(axis=2))
        slots[rows], self.heard_s[known] = known, t_s
        for row in np.flatnonzero(slots < 0):
            slot = slots[row] = int(self.heard_s.argmin())
            self.anchors_m[slot], self.heard_s[slot], self.agreed_s[slot] = anchors_m[row], t_s, -np.inf
            taken.append(slot)
        return slots, taken


def _usable(ranges: Ranges) -> tuple[np.ndarray, ...]:
    range_m = np.asarray(ranges.range_m, float)
    count = range_m.size
    epochs_s = np.full(count, ranges.t_s) if ranges.epochs_s is None else np.asarray(ranges.epochs_s, float)
    anchors_m, is_plain = np.asarray(ranges.anchors_m, float), ranges.references_m is None
    references_m = np.full((count, 3), np.nan) if is_plain else np.asarray(ranges.references_m, float)
    shapes = range_m.shape, epochs_s.shape, anchors_m.shape, references_m.shape
    if shapes != ((count,), (count,), (count, 3), (count, 3)) and count + anchors_m.size:
        raise InputError(
            f"the ranges at {ranges.t_s:.2f} s have anchors_m of shape {anchors_m.shape} and range_m of "
            f"shape {range_m.shape}: give one row of x, y, z for each range, and likewise any epochs_s and "
            "references_m"
        )
    anchors_m, references_m = anchors_m.reshape(-1, 3), references_m.reshape(-1, 3)
    kept = (np.abs(range_m) < _MAX_RANGE_M) & np.isfinite(anchors_m.sum(axis=1) + epochs_s)
    kept &= range_m > 0 if is_plain else np.isfinite(references_m.sum(axis=1))
    kept &= np.abs(epochs_s - ranges.t_s) < _MAX_APART_S  # one late row must not end a flight
    return anchors_m[kept], references_m[kept], range_m[kept], epochs_s[kept]
