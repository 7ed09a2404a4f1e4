"""Dead reckoning from many guesses of the first state at once, for every start's fit."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from marvel.constants import GRAVITY_M_S2
from marvel.estimation.rotations import exp, skew
from marvel.estimation.sensors.imu.history import ImuHistory
from marvel.estimation.sensors.imu.motion import Motion
from marvel.estimation.state import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, INERTIAL, POSITION, VELOCITY


class Path(NamedTuple):
    """Each array runs over the guesses and then the times. Jacobians are by the first inertial state."""

    attitudes: np.ndarray
    position_m: np.ndarray
    velocity_m_s: np.ndarray
    by_attitude: np.ndarray
    by_position: np.ndarray


class Reckoning:
    def __init__(self, imu: ImuHistory, times_s: np.ndarray) -> None:
        spans = pairwise(times_s)
        integrals = [Motion(imu, start_s, np.zeros(6)).until(end_s).integral for start_s, end_s in spans]
        self._dt_s = np.diff(times_s)[:, None]
        self._turns = np.array([each.deltaRij().matrix() for each in integrals])
        self._gains = np.array([[each.deltaVij(), each.deltaPij()] for each in integrals]).mT

    def ups(self, gyro_bias: np.ndarray, spans: int | None = None) -> np.ndarray:
        """For each bias, the specific force summed over the first spans, on the IMU's first axes."""
        _, frames = self._attitudes(np.tile(np.eye(3), (len(gyro_bias), 1, 1)), gyro_bias)
        return (frames @ self._gains[..., :1])[:, :spans, :, 0].sum(axis=1)

    def path(self, rotation: np.ndarray, vector: np.ndarray) -> Path:
        dt_s = self._dt_s
        attitudes, frames = self._attitudes(rotation, vector[:, GYRO_BIAS])
        turned_s = (attitudes[:, :-1] + attitudes[:, 1:]) * dt_s[..., None] / 2
        gains = frames @ self._gains
        biased_m_s = (turned_s @ vector[:, None, ACCEL_BIAS, None])[..., 0]
        force_m_s = gains[..., 0] - biased_m_s
        fall_m_s = np.array([0.0, 0.0, -GRAVITY_M_S2]) * dt_s
        velocity_m_s = _accumulate(vector[:, VELOCITY], force_m_s + fall_m_s)
        steps_m = (velocity_m_s[:, :-1] + (fall_m_s - biased_m_s) / 2) * dt_s + gains[..., 1]
        position_m = _accumulate(vector[:, POSITION], steps_m)

        first = np.broadcast_to(np.eye(INERTIAL), (len(vector), INERTIAL, INERTIAL))
        by_attitude = _accumulate(first[:, ATTITUDE], -turned_s @ first[0, GYRO_BIAS])
        by_force = -skew(force_m_s) @ _middles(by_attitude) - turned_s @ first[0, ACCEL_BIAS]
        by_velocity = _accumulate(first[:, VELOCITY], by_force)
        by_position = _accumulate(first[:, POSITION], _middles(by_velocity) * dt_s[..., None])
        return Path(attitudes, position_m, velocity_m_s, by_attitude, by_position)

    def _attitudes(self, rotation: np.ndarray, gyro_bias: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At every time; and as each span's preintegrated force is to be turned."""
        half = exp(-gyro_bias[:, None] * self._dt_s / 2)
        attitudes, reach = np.concatenate([rotation[:, None], half @ self._turns @ half], axis=1), 1
        # Running products by doubling, since a loop over the times is slow.
        while reach < attitudes.shape[1]:
            attitudes[:, reach:] = attitudes[:, :-reach] @ attitudes[:, reach:]
            reach *= 2
        return attitudes, attitudes[:, :-1] @ half


def _accumulate(first: np.ndarray, steps: np.ndarray) -> np.ndarray:
    return np.cumsum(np.concatenate([first[:, None], steps], axis=1), axis=1)


def _middles(values: np.ndarray) -> np.ndarray:
    return (values[:, :-1] + values[:, 1:]) / 2
