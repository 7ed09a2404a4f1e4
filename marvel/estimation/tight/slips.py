"""Finding and mending slips of the carrier phase.

A tag's own phase is constant, so a slip is always whole turns. Mending it keeps the differences between
the tags, which hold the heading and the bearing; starting a tag afresh gives them up.
"""

from dataclasses import dataclass

import numpy as np

from marvel.messages import Fix
from marvel.rig import Rig

GATE_SIGMAS, MEND_SIGMAS = 4.0, 3.0
# Whole turns are mended only if the prediction is this good, as a share of a turn.
MAX_MEND_SIGMA = 0.15
# A tag that cannot be mended is left out for this many sweeps, in case it is only in a fade.
PATIENCE_SWEEPS = 15


@dataclass
class Verdict:
    """Of the tags that were heard."""

    usable: np.ndarray
    afresh: np.ndarray  # these need a new ambiguity
    together: bool  # all ambiguities have moved alike, by an unknown amount
    broken: int  # how many tags did not simply hold
    contradicting: int  # how many tags broke their lock unseen, or fit no whole turn


class Slips:
    """Keeps each tag's carrier continuous, by an offset that changes whenever the phase has slipped."""

    def __init__(self, rig: Rig) -> None:
        self._turn_m = rig.carrier_m_per_cycle
        self.offsets_m = np.zeros(len(rig.tags))
        self._lock = np.full(len(rig.tags), -1)
        self._waited = np.full(len(rig.tags), PATIENCE_SWEEPS)
        self._started = np.zeros(len(rig.tags), bool)

    def mend(self, fix: Fix, heard: np.ndarray, misses_m: np.ndarray, cov_m2: np.ndarray) -> Verdict:
        """Update the offsets. `misses_m` are predictions less carriers, with covariance `cov_m2`."""
        locked = (fix.lock[heard] == self._lock[heard]) & (self._waited[heard] == 0)
        self._lock[heard] = fix.lock[heard]
        held = _agreeing(locked.copy(), misses_m - self.offsets_m[heard], cov_m2)
        contradicting, broken = locked & ~held, int((self._started[heard] & ~held).sum())
        contradicting |= self._mend_turns(held, heard, misses_m, cov_m2)
        known = self._started[heard]
        together = bool(known.any() and not held.any())
        if together:
            # The IMU has lost the range to a turn, as after a gap. Mend the tags against the best of them.
            best = np.where(known, cov_m2.diagonal(), np.inf).argmin()
            tag = heard[best]
            turns, part_m = divmod(misses_m[best] - self.offsets_m[tag], self._turn_m[tag])
            self.offsets_m += part_m
            self.offsets_m[tag] += turns * self._turn_m[tag]
            held[best] = True
            contradicting |= self._mend_turns(held, heard, misses_m, cov_m2 + 1.0)
        afresh = ~held & (self._waited[heard] >= PATIENCE_SWEEPS)
        self.offsets_m[heard[afresh]] = misses_m[afresh]
        self._started[heard] = True
        self._waited[heard] = np.where(held | afresh, 0, self._waited[heard] + 1)
        return Verdict(held | afresh, afresh, together, broken, int(contradicting.sum()))

    def _mend_turns(
        self, held: np.ndarray, heard: np.ndarray, misses_m: np.ndarray, cov_m2: np.ndarray
    ) -> np.ndarray:
        """Add to `held` each tag that lies whole turns from where the IMU and the held tags put it.

        Returns those that lie surely between two turns.
        """
        between = np.zeros(len(heard), bool)
        for row in np.flatnonzero(~held & self._started[heard]):
            left_m = misses_m - self.offsets_m[heard]
            gain = np.linalg.solve(cov_m2[held][:, held], cov_m2[held, row])
            miss_m = left_m[row] - gain @ left_m[held]
            sigma_m = np.sqrt(max(cov_m2[row, row] - gain @ cov_m2[held, row], 0))
            turn_m = self._turn_m[heard[row]]
            change_m = turn_m * np.round(miss_m / turn_m)
            between[row] = abs(miss_m - change_m) > MEND_SIGMAS * sigma_m
            if sigma_m < MAX_MEND_SIGMA * turn_m and not between[row]:
                self.offsets_m[heard[row]] += change_m
                held[row] = True
        return between


def _agreeing(held: np.ndarray, misses_m: np.ndarray, cov_m2: np.ndarray) -> np.ndarray:
    """A slip can also pass the receiver unseen, so each tag is tested against the IMU and the others."""
    while held.any():
        weights = np.linalg.inv(cov_m2[held][:, held])
        surprises = np.abs(weights @ misses_m[held]) / np.sqrt(weights.diagonal())
        if surprises.max() < GATE_SIGMAS:
            break
        held[np.flatnonzero(held)[surprises.argmax()]] = False
    return held
