"""The state at one instant, its uncertainty, and how the IMU carries both forward.

The error vector is: attitude (a small rotation about the world's axes), position, velocity, the
accelerometer's bias, the gyro's bias, the slow states, the fixed states.
"""

from collections.abc import Callable
from dataclasses import dataclass

import gtsam
import numpy as np

from marvel.constants import GRAVITY_M_S2
from marvel.estimation.rotations import exp, skew

ATTITUDE, POSITION, VELOCITY, ACCEL_BIAS, GYRO_BIAS = (slice(n, n + 3) for n in range(0, 15, 3))
INERTIAL = 15
_GRAVITY_M_S2 = np.array([0.0, 0.0, -GRAVITY_M_S2])
_IDENTITY = np.eye(3)


@dataclass(frozen=True)
class Point:
    """One value of everything that a measurement can depend on."""

    rotation: np.ndarray  # world_R_imu
    vector: np.ndarray  # indexed like the error vector; its attitude part is zero

    @property
    def position_m(self) -> np.ndarray:
        return self.vector[POSITION]

    @property
    def velocity_m_s(self) -> np.ndarray:
        return self.vector[VELOCITY]

    @property
    def bias(self) -> np.ndarray:
        return self.vector[ACCEL_BIAS.start : INERTIAL]

    def moved_by(self, error: np.ndarray) -> "Point":
        vector = self.vector + error
        vector[ATTITUDE] = 0
        return Point(exp(error[ATTITUDE]) @ self.rotation, vector)


# Gives prediction less measurement, in standard deviations, and its Jacobian by the error vector.
Measurement = Callable[[Point], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Belief:
    t_s: float
    point: Point
    cov: np.ndarray

    @property
    def horizontal_sigma_m(self) -> float:
        return float(np.sqrt(np.trace(self.cov[POSITION, POSITION][:2, :2])))

    def sigma(self, part: slice | int) -> np.ndarray:
        return np.sqrt(self.cov.diagonal()[part])

    def inertial(self) -> "Belief":
        """Without the slow and fixed states."""
        point = Point(self.point.rotation, self.point.vector[:INERTIAL])
        return Belief(self.t_s, point, self.cov[:INERTIAL, :INERTIAL])

    def carried(
        self, motion: gtsam.PreintegratedCombinedMeasurements, densities: tuple[float, float]
    ) -> "Belief":
        """After `motion`, which was integrated about this belief's bias. Other states stand still."""
        dt_s, rotation = motion.deltaTij(), self.point.rotation
        gained_m_s, gained_m = rotation @ motion.deltaVij(), rotation @ motion.deltaPij()
        after = rotation @ motion.deltaRij().matrix()
        vector = self.point.vector.copy()
        vector[POSITION] += (vector[VELOCITY] + _GRAVITY_M_S2 * dt_s / 2) * dt_s + gained_m
        vector[VELOCITY] += _GRAVITY_M_S2 * dt_s + gained_m_s

        turned_s = (rotation + after) * (dt_s / 2)
        by_tilt_m_s, by_tilt_m = skew(gained_m_s), skew(gained_m)
        step = np.eye(len(vector))
        step[ATTITUDE, GYRO_BIAS] = step[VELOCITY, ACCEL_BIAS] = -turned_s
        step[VELOCITY, ATTITUDE], step[VELOCITY, GYRO_BIAS] = -by_tilt_m_s, by_tilt_m_s @ turned_s / 2
        step[POSITION, ATTITUDE], step[POSITION, GYRO_BIAS] = -by_tilt_m, by_tilt_m @ turned_s / 3
        step[POSITION, VELOCITY], step[POSITION, ACCEL_BIAS] = dt_s * _IDENTITY, -turned_s * (dt_s / 2)
        cov = step @ self.cov @ step.T
        gyro, accel = densities
        cov[ATTITUDE, ATTITUDE] += gyro * dt_s * _IDENTITY
        cov[VELOCITY, VELOCITY] += accel * dt_s * _IDENTITY
        cov[POSITION, POSITION] += accel * dt_s**3 / 3 * _IDENTITY
        return Belief(self.t_s + dt_s, Point(after, vector), cov)


def linear(jacobian: np.ndarray, measured: np.ndarray | float, sigma: np.ndarray | float) -> Measurement:
    """The measurement that `jacobian @ point.vector` equals `measured`."""
    whitened, wanted = jacobian / np.reshape(sigma, (-1, 1)), measured / np.asarray(sigma)
    return lambda point: (whitened @ point.vector - wanted, whitened)
