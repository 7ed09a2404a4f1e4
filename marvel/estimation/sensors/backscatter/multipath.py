"""Multipath as slow biases.

A reflection's error is fixed to a place. It changes as the vehicle moves and stays while it hovers, so
these biases forget with distance, and a hover cannot average them away. Their sizes follow the spread:
how far the tags disagree about a cosine.
"""

from dataclasses import dataclass, field

import numpy as np

from marvel.estimation.parameters import BackscatterParameters
from marvel.estimation.sensors.backscatter.geometry import Geometry
from marvel.estimation.step import Step

_MEAN_DIFFERENCE = 1.13  # between two draws of unit variance
_MAX_SPREAD_STEP = 4.0
_CARRIER_POWER = 0.75  # of the spread, with which the carrier's errors grow
_LEAST_GAIN, _MOST_GAIN = 0.6, 1.4


def spread(cosines: np.ndarray) -> float:
    """The standard deviation that the tags' disagreement suggests, little moved by one outlier."""
    pairs = len(cosines) * (len(cosines) - 1)
    return float(np.abs(cosines[:, None] - cosines).sum() / (_MEAN_DIFFERENCE * pairs))


@dataclass
class Surroundings:
    """What has been learnt of the place."""

    spread: float
    impurity: float  # the share of the power that does not come by the direct path
    slip_share: float = 0.0
    sway_centres_m: np.ndarray = field(default_factory=lambda: np.empty(0))  # one for each tag

    def learn(
        self, seen_spread: float, impurity: float, slip_share: float, params: BackscatterParameters
    ) -> None:
        if np.isfinite(seen_spread):
            seen = min(seen_spread, _MAX_SPREAD_STEP * self.spread)
            learnt = self.spread + (seen - self.spread) / params.spread_sweeps
            self.spread = min(max(learnt, params.least_spread), params.most_spread)
        if np.isfinite(impurity):
            self.impurity += (impurity - self.impurity) / params.spread_sweeps
        self.slip_share += (slip_share - self.slip_share) / params.slip_sweeps

    def carrier_scale(self, params: BackscatterParameters) -> float:
        """Of the carrier's errors: about 1 in the open and 2 to 3 among walls."""
        return (self.spread / params.open_spread) ** _CARRIER_POWER * self.fade_scale(params)

    def fade_scale(self, params: BackscatterParameters) -> float:
        """Where carriers keep slipping, the direct path has faded and their errors are this much larger."""
        return 1 + params.slip_gain * self.slip_share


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

    def sigmas(self, place: Surroundings) -> np.ndarray:
        params, sigmas = self._params, self._sizes.copy()
        sigmas[self._own] *= place.carrier_scale(params)
        sigmas[self._common] *= place.fade_scale(params) ** 2
        sigmas[self._fast] *= self._cosine_noise * place.spread
        # Weak reflections can part the tags too, but it takes strong ones to bias them alike.
        lasting = place.spread * min(max(place.impurity / params.usual_impurity, _LEAST_GAIN), _MOST_GAIN)
        sigmas[self._slow] = (
            sigmas[self._slow] * self._cosine_noise * lasting + self._upright * params.ground_cosine
        )
        return sigmas

    def drift(
        self, step: Step, place: Surroundings, before_m: np.ndarray, after_m: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each bias's decay and new variance, as the tags go from one set of places to the next."""
        params, moves_m = self._params, after_m - before_m
        pull_m = after_m - (place.sway_centres_m if len(place.sway_centres_m) else before_m)
        stretch_m = np.maximum(_lengths(pull_m), params.sway_m)
        place.sway_centres_m = after_m - pull_m * (params.sway_m / stretch_m)[:, None]
        moved_m, crept_m = _lengths(moves_m), params.creep_m_s * step.dt_s
        fresh_m = (1 - params.sway_share) * (stretch_m - params.sway_m) + params.sway_share * moved_m
        distances_m = np.full(len(self._sizes), fresh_m.sum() / len(fresh_m) + crept_m)
        # The carrier's error turns with every centimetre, sway or not.
        distances_m[self._own] = moved_m + crept_m
        climb_m = params.climb_weight * abs(moves_m[:, 2].sum()) / len(moves_m)
        distances_m[self._common] += climb_m
        distances_m[self._slow] += self._upright * climb_m
        decay = np.exp(-distances_m / self._lengths_m)
        return decay, self.sigmas(place) ** 2 * (1 - decay**2)


def _lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt((vectors * vectors).sum(axis=1))
