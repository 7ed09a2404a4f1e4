"""Multipath as slow biases.

A reflection's error is fixed to a place. It changes as the vehicle moves and stays while it hovers, so
these biases forget with distance, and a hover cannot average them away. Their sizes follow the spread:
how far the tags disagree about a cosine.
"""

from dataclasses import dataclass

import numpy as np

from marvel.estimation.parameters import BackscatterParameters
from marvel.estimation.sensors.backscatter.geometry import Geometry

_MEAN_DIFFERENCE = 1.13  # between two draws of unit variance
_MAX_SPREAD_STEP = 4.0
_CARRIER_POWER = 0.75  # of the spread, with which the carrier's errors grow
# The spread: at least, in the open, until it has been measured, and at most.
_LEAST_SPREAD, _OPEN_SPREAD, _USUAL_SPREAD, _MOST_SPREAD = 0.008, 0.012, 0.02, 0.1
_AVERAGED_SWEEPS = 33
# The ground's reflection changes this much faster with height than with distance.
CLIMB_WEIGHT = 15.0
CREEP_M_S = 0.01  # the speed at which reflections change round a vehicle at rest


def spread(cosines: np.ndarray) -> float:
    """The standard deviation that the tags' disagreement suggests, little moved by one outlier."""
    pairs = len(cosines) * (len(cosines) - 1)
    return float(np.abs(cosines[:, None] - cosines).sum() / (_MEAN_DIFFERENCE * pairs))


@dataclass
class Surroundings:
    """What has been learnt of the place."""

    spread: float = _USUAL_SPREAD
    sweeps: int = 3  # that these figures stand for

    def learn(self, seen_spread: float) -> None:
        self.sweeps = min(self.sweeps + 1, _AVERAGED_SWEEPS)
        if np.isfinite(seen_spread):
            seen = min(seen_spread, _MAX_SPREAD_STEP * self.spread)
            learnt = self.spread + (seen - self.spread) / self.sweeps
            self.spread = min(max(learnt, _LEAST_SPREAD), _MOST_SPREAD)

    @property
    def carrier_scale(self) -> float:
        """Of the carrier's errors: about 1 in the open and 2 to 3 among walls."""
        return (self.spread / _OPEN_SPREAD) ** _CARRIER_POWER


class Multipath:
    """The biases, in this order: each tag's carrier; all carriers; fast and slow of the range and cosines."""

    def __init__(self, geometry: Geometry, params: BackscatterParameters) -> None:
        self._params, self._cosine_noise = params, geometry.cosine_noise
        tags, cosines = len(geometry.tag_weights), len(geometry.cosine_noise)
        self._own, self._common = slice(0, tags), tags
        self._fast, self._slow = slice(tags + 3, None, 2), slice(tags + 4, None, 2)
        self._upright = np.abs(geometry.axes[:, 2])
        kinds = ["carrier_own"] * tags + ["carrier_common", "range_fast", "range_slow"]
        self.parameters = tuple(
            [f"{kind}_m" for kind in kinds] + ["cosine_fast_spreads", "cosine_slow_spreads"] * cosines
        )
        kinds += ["cosine_fast", "cosine_slow"] * cosines
        self._sizes = np.array([getattr(params, name) for name in self.parameters])
        self._lengths_m = np.array([getattr(params, f"{kind}_length_m") for kind in kinds])
        # How the biases add to each tag's carrier, to the range and to each cosine.
        self.effect = np.zeros((tags + 1 + cosines, len(kinds)))
        self.effect[:tags, : tags + 1] = np.c_[np.eye(tags), np.ones(tags)]
        self.effect[tags:, tags + 1 :] = np.kron(np.eye(1 + cosines), [1, 1])

    def sigmas(self, place: Surroundings, levels: np.ndarray | float = 1.0) -> np.ndarray:
        params, sigmas = self._params, self._sizes * levels
        sigmas[self._own] *= place.carrier_scale
        sigmas[self._fast] *= self._cosine_noise * place.spread
        # A wider array makes the tags agree more than it makes their shared error smaller.
        sigmas[self._slow] *= self._cosine_noise**0.5 * place.spread
        sigmas[self._slow] += self._upright * params.ground_cosine
        return sigmas

    def kept(self, dt_s: float, moves_m: np.ndarray) -> np.ndarray:
        """The share of each bias that is kept, as each tag makes its move."""
        moved_m = np.sqrt((moves_m * moves_m).sum(axis=1)) + CREEP_M_S * dt_s
        distances_m = np.full(len(self._sizes), moved_m.sum() / len(moved_m))
        distances_m[self._own] = moved_m
        climb_m = CLIMB_WEIGHT * abs(moves_m[:, 2].sum()) / len(moves_m)
        distances_m[self._common] += climb_m
        distances_m[self._slow] += self._upright * climb_m
        return np.exp(-distances_m / self._lengths_m)
