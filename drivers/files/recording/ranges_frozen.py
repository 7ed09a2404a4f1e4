"""Find the rows in which a device that has lost an anchor repeats its last value."""

import numpy as np

_SHORTEST_S = 1.0
_FEWEST_REPEATS = 5
_CHANCE = 1e-9  # of so many repeats on end, from a device that works
# A fourth difference removes the motion. Its median size is about 6 standard deviations of the noise.
_ORDER, _SIGMAS = 4, 6.0


def frozen_rows(times_s: np.ndarray, numbers: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A mask for rows in rising time. `numbers` are each row's anchors. The first row of a run is good."""
    order = np.lexsort(numbers.T)
    times_s, values = times_s[order], values[order]
    follows = np.r_[False, ~np.diff(numbers[order], axis=0).any(axis=1)]
    changes = np.abs(np.diff(values, prepend=values[0]))
    repeats = follows & (changes == 0)
    starts, run = np.flatnonzero(~repeats), np.cumsum(~repeats) - 1
    counts = np.bincount(run) - 1
    is_long = (counts >= _FEWEST_REPEATS) & (times_s[starts + counts] - times_s[starts] >= _SHORTEST_S)
    others = follows & ~is_long[run]
    frozen = np.zeros(len(values), bool)
    if np.count_nonzero(others & ~repeats) > _ORDER:
        noise = np.median(np.abs(np.diff(values[others], _ORDER))) / _SIGMAS
        # With less noise than its step, a sensor changes often in flight and yet never at rest.
        if noise > changes[others & ~repeats].min():
            frozen[order] = repeats & (is_long & (repeats[others].mean() ** counts < _CHANCE))[run]
    return frozen
