"""Multipath as slow biases.

A reflection's error is fixed to a place. It changes as the vehicle moves and stays while it hovers, so
these biases forget with distance, and a hover cannot average them away.
"""

import numpy as np

from marvel.estimation.tight.geometry import Geometry

# The fast errors scale with the scene, which shows in how much the tags disagree about the angle.
MIN_SPREAD, OPEN_SPREAD, USUAL_SPREAD, MAX_SPREAD = 0.008, 0.012, 0.02, 0.1
SPREAD_SMOOTHING = 0.03
UPSET_GAIN, UPSET_SMOOTHING = 6.0, 0.15
# Swaying within this stays in the same field of reflections.
SWAY_M, SWAY_SHARE = 0.15, 0.3
CREEP_M_S = 0.01  # people and doors move, even if the vehicle does not

# The ground's reflection changes this many times faster with height than along the ground.
CLIMB_WEIGHT = 5.0
GROUND_COSINE = 0.07  # how far it pulls an elevation, alike for all tags

# Standard deviation and the distance to forget over. A cosine's deviation is in units of the spread.
CARRIER_OWN_M, CARRIER_COMMON_M = (0.0055, 0.3), (0.01, 3.0)
RANGE_FAST_M, RANGE_SLOW_M = (0.25, 0.5), (0.12, 5.0)
COSINE_FAST, COSINE_SLOW = (0.45, 0.4), (0.22, 2.5)
# What is new with every sweep, for one tag.
CARRIER_WHITE_M, RANGE_WHITE_M, COSINE_WHITE = 0.003, 0.35, 0.8


def spread(cosines: np.ndarray) -> float:
    """The standard deviation that the tags' disagreement suggests, little moved by one outlier."""
    return float(np.abs(cosines[:, None] - cosines).sum() / (1.13 * len(cosines) * (len(cosines) - 1)))


class Multipath:
    def __init__(self, geometry: Geometry, first_spread: float) -> None:
        self._tags = tags = len(geometry.tag_weights)
        self._cosine_noise = cosine_noise = geometry.cosine_noise
        self._upright = np.abs(geometry.axes[:, 2])
        self._spread = first_spread
        models = [CARRIER_OWN_M] * tags + [CARRIER_COMMON_M, RANGE_FAST_M, RANGE_SLOW_M]
        self._sigmas, self._lengths_m = np.array(models + [COSINE_FAST, COSINE_SLOW] * len(cosine_noise)).T
        self._broken_share = 0.0
        self._anchors_m: np.ndarray | None = None
        # How the biases add to each tag's carrier, to the range and to each cosine.
        self.effect = np.zeros((tags + 1 + len(cosine_noise), len(self._sigmas)))
        self.effect[:tags, : tags + 1] = np.c_[np.eye(tags), np.ones(tags)]
        self.effect[tags:, tags + 1 :] = np.kron(np.eye(1 + len(cosine_noise)), [1, 1])

    @property
    def spread(self) -> float:
        return min(max(self._spread, MIN_SPREAD), MAX_SPREAD)

    @property
    def upset(self) -> float:
        """Where carriers keep breaking, the direct path has faded and their errors are this much larger."""
        return 1 + UPSET_GAIN * self._broken_share

    @property
    def cosine_sigmas(self) -> np.ndarray:
        """Of one tag in one sweep."""
        return self._cosine_noise * self.spread

    @property
    def harshness(self) -> float:
        """The scale of the carrier's errors: about 1 in the open, 2 among walls."""
        return float(np.sqrt(self.spread / OPEN_SPREAD)) * self.upset

    @property
    def sigmas(self) -> np.ndarray:
        # Reflectors that are near enough to make the tags disagree also bias them alike, for longer.
        cosines = np.outer(self.cosine_sigmas, [1, min(self.spread / USUAL_SPREAD, 2)])
        cosines[:, 1] += self._upright * GROUND_COSINE / COSINE_SLOW[0]
        return self._sigmas * np.concatenate(
            [np.full(self._tags, self.harshness), [self.upset**2, 1, 1], cosines.ravel()]
        )

    def learn(self, cosine_errors: np.ndarray) -> None:
        if len(cosine_errors) > 1:
            seen = min(spread(cosine_errors) / self._cosine_noise[0], 4 * max(self._spread, MIN_SPREAD))
            self._spread += SPREAD_SMOOTHING * (seen - self._spread)

    def learn_breaks(self, broken_share: float) -> None:
        self._broken_share += UPSET_SMOOTHING * (broken_share - self._broken_share)

    def drift(self, dt_s: float, before_m: np.ndarray, after_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each bias's decay and new variance, as the tags go from one set of places to the next."""
        anchors_m = before_m if self._anchors_m is None else self._anchors_m
        pull_m = after_m - anchors_m
        stretch_m = np.maximum(np.linalg.norm(pull_m, axis=1), SWAY_M)
        self._anchors_m = after_m - pull_m * (SWAY_M / stretch_m)[:, None]
        moved_m = np.linalg.norm(after_m - before_m, axis=1)
        fresh_m = (1 - SWAY_SHARE) * (stretch_m - SWAY_M) + SWAY_SHARE * moved_m + CREEP_M_S * dt_s
        distances_m = np.full(len(self._sigmas), fresh_m.mean())
        # The carrier's error turns with every centimetre, sway or not.
        distances_m[: self._tags] = moved_m + CREEP_M_S * dt_s
        climb_m = CLIMB_WEIGHT * abs((after_m - before_m)[:, 2].mean())
        distances_m[self._tags] += climb_m
        distances_m[self._tags + 4 :: 2] += self._upright * climb_m
        decay = np.exp(-distances_m / self._lengths_m)
        return decay, self.sigmas**2 * (1 - decay**2)
