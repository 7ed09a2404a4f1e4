"""The world's origin: a copy of the first tracked position, kept as a state.

What is published is the position less this state. Later data go on correcting both, so the error that they
share drops out, and the covariance of their difference is that of the error from the first pose.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from marvel.estimation.sensors.sensor import Builtin
from marvel.estimation.state import POSITION
from marvel.estimation.step import Step

# How far the vehicle is taken to fly before it has, and the distance over which its position's error changes.
_PATH_RADIUS_M, _ERROR_LENGTH_M = 2.0, 2.5


@dataclass
class _Memory:
    pinned: bool = False
    pinned_m: np.ndarray = field(default_factory=lambda: np.zeros(3))  # as it was estimated then
    flown_s: float = 0.0
    moments_m2_s: np.ndarray = field(
        default_factory=lambda: np.zeros((2, 2))
    )  # of the path, about the origin


class Origin(Builtin):
    """Any observation pins it where the vehicle then is."""

    def setup(self) -> None:
        self.place = self.declare("position_m", [1.0] * 3, lasting=True)
        self.memory = _Memory()

    def predict(self, step: Step, observation: Any) -> None:
        if observation:
            step.decay(self.place, 0.0, 0.0)
            step.transition[self.place, POSITION] = np.eye(3)
            step.shift[self.place] = step.shift[POSITION]
            self.memory = _Memory(pinned=True, pinned_m=step.carried.position_m)
        elif self.memory.pinned:
            away_m = (step.carried.position_m - step.carried[self.place])[:2]
            self.memory.flown_s += step.dt_s
            self.memory.moments_m2_s += step.dt_s * away_m[:, None] * away_m

    def inherit(self, memory: _Memory) -> None:
        self.memory = memory

    def heading_variance_rad2(self, position_cov_m2: np.ndarray) -> float:
        """Of the world's heading, as the path flown so far defines it. docs/derivations.md derives this."""
        memory = self.memory
        (xx, xy), (_, yy) = (memory.moments_m2_s / max(memory.flown_s, 1e-9)).tolist()
        xx, yy = xx + _PATH_RADIUS_M**2 / 2, yy + _PATH_RADIUS_M**2 / 2
        (cov_xx, cov_xy), (_, cov_yy) = position_cov_m2[:2, :2].tolist()
        across_m4 = yy * cov_xx - 2 * xy * cov_xy + xx * cov_yy
        patches = 1 + 2 * (xx + yy) ** 0.5 / _ERROR_LENGTH_M
        return float(across_m4 / (xx + yy) ** 2 / patches)
