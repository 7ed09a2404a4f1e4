"""The state: named blocks that the sensors declare, one value of them all, and a belief about it.

The error vector begins with the inertial states. Attitude is a small rotation about the world's axes.
"""

from dataclasses import dataclass

import gtsam
import numpy as np

ATTITUDE, POSITION, VELOCITY, ACCEL_BIAS, GYRO_BIAS = (slice(n, n + 3) for n in range(0, 15, 3))
INERTIAL = GYRO_BIAS.stop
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


class Layout:
    """Where each block lies."""

    def __init__(self) -> None:
        self.blocks: list[Block] = []
        self.size = INERTIAL
        self._sigma, self._walk, self._per_s = np.zeros((3, INERTIAL))

    def add(self, block: Block) -> None:
        self.blocks.append(block)
        self.size = block.place.stop
        self._sigma, self._walk = np.r_[self._sigma, block.sigma], np.r_[self._walk, block.walk]
        self._per_s = np.r_[self._per_s, np.full(len(block.sigma), 1 / block.time_constant_s)]

    def prior(self) -> Belief:
        """What is known before any data. A start fills in the time and the inertial states."""
        return Belief(np.nan, Point(np.eye(3), np.zeros(self.size)), np.diag(self._sigma**2))

    def drift(self, dt_s: float) -> tuple[np.ndarray, np.ndarray]:
        """The share of each state that is left after `dt_s`, and the variance that it gains."""
        decay = np.exp(-dt_s * self._per_s)
        return decay, self._sigma**2 * (1 - decay**2) + self._walk**2 * dt_s

    @property
    def lasting(self) -> np.ndarray:
        return np.r_[tuple(block.place for block in self.blocks if block.lasting)]
