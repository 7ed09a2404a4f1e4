"""The state: named blocks that the sensors declare, one value of them all, and a belief about it.

The error vector begins with the inertial states. Attitude is a small rotation about the world's axes.
"""

from dataclasses import dataclass
from functools import cached_property

import gtsam
import numpy as np

ATTITUDE, POSITION, VELOCITY, ACCEL_BIAS, GYRO_BIAS = (slice(n, n + 3) for n in range(0, 15, 3))
INERTIAL = GYRO_BIAS.stop
ORIGIN = slice(INERTIAL, INERTIAL + 3)  # the world's, which is the first block
HEADING, HEIGHT, CLIMB = ATTITUDE.stop - 1, POSITION.stop - 1, VELOCITY.stop - 1


@dataclass(frozen=True)
class Point:
    """One value of everything that a measurement can depend on. `point[place]` reads a declared state."""

    rotation: np.ndarray  # world_R_imu
    vector: np.ndarray  # indexed like the error vector; its attitude part is zero

    def __getitem__(self, place: slice) -> np.ndarray:
        return self.vector[place]

    @property
    def position_m(self) -> np.ndarray:
        return self.vector[POSITION]

    @property
    def velocity_m_s(self) -> np.ndarray:
        return self.vector[VELOCITY]

    @property
    def bias(self) -> np.ndarray:
        """The accelerometer's, then the gyro's."""
        return self.vector[ACCEL_BIAS.start : INERTIAL]

    def moved_by(self, error: np.ndarray) -> "Point":
        vector = self.vector + error
        vector[ATTITUDE] = 0
        return Point(gtsam.Rot3.Expmap(error[ATTITUDE]).matrix() @ self.rotation, vector)

    def error_from(self, other: "Point") -> np.ndarray:
        """The error by which `other` must be moved to get here."""
        error = self.vector - other.vector
        error[ATTITUDE] = gtsam.Rot3.Logmap(gtsam.Rot3(self.rotation @ other.rotation.T))
        return error


@dataclass(frozen=True)
class Belief:
    t_s: float
    point: Point
    cov: np.ndarray

    def sigma(self, place: slice | int) -> np.ndarray:
        return np.sqrt(self.cov.diagonal()[place])

    def with_part(self, places: np.ndarray | slice, mean: np.ndarray, cov: np.ndarray) -> "Belief":
        """With another belief about some of the states, independent of the rest."""
        rows = np.arange(len(self.cov))[places]
        vector, whole = self.point.vector.copy(), self.cov.copy()
        whole[rows], whole[:, rows] = 0, 0
        vector[rows], whole[np.ix_(rows, rows)] = mean, cov
        return Belief(self.t_s, Point(self.point.rotation, vector), whole)

    def at(self, t_s: float, world_R_imu: np.ndarray) -> "Belief":
        """As the prior of a start at this time and attitude."""
        return Belief(t_s, Point(world_R_imu, self.point.vector), self.cov)


@dataclass(frozen=True)
class Block:
    """Some entries of the error vector, with their prior and their process noise."""

    name: str
    place: slice
    sigma: np.ndarray  # before any data; with a time constant, also ever after
    walk: np.ndarray  # per root second
    time_constant_s: float  # over which it is forgotten
    lasting: bool  # a fresh start takes it over
    parameters: tuple[str, ...]  # for each entry, the setting that scales its process noise, or empty


@dataclass(frozen=True)
class Jump:
    """A sudden change of some states, all by one amount, which may happen in any step."""

    name: str
    place: slice
    sigma: float  # of the amount
    per_s: float  # how often it happens
    cycle: float = 0.0  # if not 0, the amount is usually a whole number of these


class Layout:
    """Where each block lies, and which jumps there may be."""

    def __init__(self) -> None:
        self.blocks: list[Block] = []
        self.jumps: list[Jump] = []
        self.size = INERTIAL
        # For each state, the setting that scales its process noise, or empty.
        self.parameters = ["imu.gyro_noise_scale"] * 3 + [""] * 3 + ["imu.accel_noise_scale"] * 3 + [""] * 6
        self._sigma, self._walk, self._per_s = np.zeros((3, INERTIAL))

    def add(self, block: Block) -> None:
        self.blocks.append(block)
        self.size = block.place.stop
        self.parameters += block.parameters
        self._sigma, self._walk = np.r_[self._sigma, block.sigma], np.r_[self._walk, block.walk]
        self._per_s = np.r_[self._per_s, np.full(len(block.sigma), 1 / block.time_constant_s)]

    def prior(self) -> Belief:
        """What is known before any data. A start fills in the time and the inertial states."""
        return Belief(np.nan, Point(np.eye(3), np.zeros(self.size)), np.diag(self._sigma**2))

    def drift(self, dt_s: float) -> tuple[np.ndarray, np.ndarray]:
        """The share of each state that is left after `dt_s`, and the variance that it gains."""
        decay = np.exp(-dt_s * self._per_s)
        return decay, self._sigma**2 * (1 - decay**2) + self._walk**2 * dt_s

    @cached_property
    def named_directions(self) -> np.ndarray:
        """Picks out the states whose process noise a setting scales."""
        return np.eye(self.size)[[bool(name) for name in self.parameters]]

    @cached_property
    def jump_directions(self) -> np.ndarray:
        directions = np.zeros((len(self.jumps), self.size))
        for direction, jump in zip(directions, self.jumps, strict=True):
            direction[jump.place] = 1
        return directions

    @cached_property
    def jump_figures(self) -> np.ndarray:
        """The sigma, the rate and the cycle of each jump, as three rows."""
        return np.array([(jump.sigma, jump.per_s, jump.cycle) for jump in self.jumps]).T

    @property
    def lasting(self) -> np.ndarray:
        return np.r_[tuple(block.place for block in self.blocks if block.lasting)]
