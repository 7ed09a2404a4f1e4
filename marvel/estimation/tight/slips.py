"""Finding and mending slips of the carrier phase."""

import numpy as np

from marvel.messages import Fix
from marvel.rig import Rig

GATE_SIGMAS = 4.0
# Whole turns are mended only if the prediction is this good, as a share of a turn.
MAX_MEND_SIGMA = 0.2


class Slips:
    """Keeps each tag's carrier continuous, by an offset that changes whenever the phase has slipped."""

    def __init__(self, rig: Rig) -> None:
        self._turn_m = rig.carrier_m_per_cycle
        self.offsets_m = np.zeros(len(rig.tags))
        self._lock = np.full(len(rig.tags), -1)

    def mend(self, fix: Fix, heard: np.ndarray, misses_m: np.ndarray, cov_m2: np.ndarray) -> np.ndarray:
        """Update the offsets of the tags `heard`. Returns which of these start afresh, with a new ambiguity.

        `misses_m` are predictions less carriers, with covariance `cov_m2`.
        """
        misses_m = misses_m - self.offsets_m[heard]
        held = fix.lock[heard] == self._lock[heard]
        first = self._lock[heard] < 0
        self._lock[heard] = fix.lock[heard]
        # A slip can also pass the receiver unseen. Test each tag against the IMU and the others.
        while held.any():
            weights = np.linalg.inv(cov_m2[held][:, held])
            surprises = np.abs(weights @ misses_m[held]) / np.sqrt(weights.diagonal())
            if surprises.max() < GATE_SIGMAS:
                break
            held[np.flatnonzero(held)[surprises.argmax()]] = False
        afresh = np.zeros(len(heard), bool)
        for row in np.flatnonzero(~held):
            gain = np.linalg.solve(cov_m2[held][:, held], cov_m2[held, row])
            miss_m = misses_m[row] - gain @ misses_m[held]
            sigma_m = np.sqrt(max(cov_m2[row, row] - gain @ cov_m2[held, row], 0))
            turn_m = self._turn_m[heard[row]]
            change_m = turn_m * np.round(miss_m / turn_m)
            if first[row] or sigma_m > MAX_MEND_SIGMA * turn_m or abs(miss_m - change_m) > 3 * sigma_m:
                afresh[row], change_m = True, miss_m
            else:
                held[row] = True
            self.offsets_m[heard[row]] += change_m
            misses_m[row] -= change_m
        return afresh
