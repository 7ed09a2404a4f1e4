"""Fitting the first state to the first seconds of data, from many guesses at once.

The unknowns are ordered: the inertial error vector, the time offset, the mount. A leading axis of every
array runs over the guesses.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from marvel.constants import GRAVITY_M_S2
from marvel.estimation.belief import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, INERTIAL, POSITION, VELOCITY
from marvel.estimation.imu import ImuHistory
from marvel.estimation.rotations import exp, skew
from marvel.estimation.tight.geometry import Geometry
from marvel.estimation.tight.start_data import StartData

TIME_OFFSET, MOUNT = INERTIAL, slice(INERTIAL + 1, None)
HEADINGS = 6
# Steps with the model linearised at the radio's own positions, which cannot run away; then exact steps.
ROUGH_STEPS, EXACT_STEPS = 4, 4
KEPT_GUESSES = 6
MAX_TURN_PER_STEP_RAD = 0.7


@dataclass(frozen=True)
class Fits:
    """The guesses after fitting, best first."""

    rotation: np.ndarray  # world_R_imu at the first epoch
    vector: np.ndarray
    cost: np.ndarray
    residual: np.ndarray
    jacobian: np.ndarray
    information: np.ndarray  # of the data alone
    attitudes: np.ndarray  # world_R_imu at every epoch
    last_attitude_jacobian: np.ndarray


class StartFit:
    def __init__(self, data: StartData, geometry: Geometry, imu: ImuHistory) -> None:
        self._data, self._geometry = data, geometry
        spans = zip(data.times_s[:-1], data.times_s[1:], strict=True)
        motions = [imu.preintegrate(start_s, end_s, np.zeros(6)) for start_s, end_s in spans]
        self._dt_s = np.diff(data.times_s)[:, None]
        self._turns = np.array([motion.deltaRij().matrix() for motion in motions])
        self._gains = np.array([np.c_[motion.deltaVij(), motion.deltaPij()] for motion in motions])
        self._gyro_rad_s = np.array([imu.mean_gyro(t_s) for t_s in data.times_s])
        # The last row is the tags' centre, which range and angle are taken to measure.
        self._weights = np.r_[geometry.tag_weights, np.eye(1, geometry.tag_weights.shape[1])]

    def solve(self, prior_mean: np.ndarray, prior_sigma: np.ndarray) -> Fits:
        rotation, vector = self._guesses(prior_mean)
        prior = np.diag(prior_sigma**-2.0)
        for number in range(ROUGH_STEPS + EXACT_STEPS + 1):
            residual, jacobian, attitudes, by_attitude = self.evaluate(
                rotation, vector, number >= ROUGH_STEPS
            )
            information = jacobian.mT @ jacobian
            apart = vector - prior_mean
            cost = (residual**2).sum(axis=1) + ((apart / prior_sigma) ** 2).sum(axis=1)
            if number == ROUGH_STEPS + EXACT_STEPS:
                break
            gradient = (jacobian.mT @ residual[..., None])[..., 0] + apart @ prior
            step = -np.linalg.solve(information + prior, gradient[..., None])[..., 0]
            turn_rad = np.linalg.norm(step[:, ATTITUDE], axis=1, keepdims=True)
            rotation = exp(step[:, ATTITUDE] / np.maximum(turn_rad / MAX_TURN_PER_STEP_RAD, 1)) @ rotation
            step[:, ATTITUDE] = 0
            vector = vector + step
            if number == ROUGH_STEPS - 1:
                kept = self._distinct(rotation, cost + (gradient * step).sum(axis=1))
                rotation, vector = rotation[kept], vector[kept]
        order = np.argsort(cost)
        parts = rotation, vector, cost, residual, jacobian, information, attitudes, by_attitude
        return Fits(*(part[order] for part in parts))

    def evaluate(self, rotation: np.ndarray, vector: np.ndarray, exact: bool) -> tuple[np.ndarray, ...]:
        """Whitened residuals and their Jacobian; the attitudes, and the last one's Jacobian."""
        data, guesses = self._data, len(vector)
        attitudes, position_m, velocity_m_s, by_attitude, by_position = self._integrate(rotation, vector)
        levers_m = self._weights @ vector[:, MOUNT].reshape(guesses, -1, 3)
        arms_m = levers_m[:, None] @ attitudes.mT
        turn_rad_s = attitudes @ (self._gyro_rad_s - vector[:, None, GYRO_BIAS])[..., None]
        speeds_m_s = velocity_m_s[:, :, None] + arms_m @ skew(turn_rad_s[..., 0]).mT
        places_m = position_m[:, :, None] + arms_m + vector[:, TIME_OFFSET, None, None, None] * speeds_m_s
        around_m = places_m if exact else np.broadcast_to(data.places_m[:, None], places_m.shape)
        values, gradients = self._geometry.sight(around_m)
        values = values + (gradients @ (places_m - around_m)[..., None])[..., 0]

        # One row per tag's range, then all of the centre's, then its height.
        place_of_row = np.minimum(np.arange(data.values.shape[1]), data.tags)
        up = np.broadcast_to([0.0, 0.0, 1.0], (*position_m.shape[:2], 1, 3))
        rows = np.concatenate([gradients[:, :, :-1, 0], gradients[:, :, -1], up], axis=2)
        predicted = np.concatenate([values[:, :, :-1, 0], values[:, :, -1], places_m[:, :, -1, 2:]], axis=2)
        by_mount = self._weights[place_of_row, :, None] * (rows @ attitudes)[..., None, :]
        columns = [
            rows @ by_position + np.cross(arms_m[:, :, place_of_row], rows) @ by_attitude,
            (rows * speeds_m_s[:, :, place_of_row]).sum(axis=-1, keepdims=True),
            by_mount.reshape(*predicted.shape, -1),
            (predicted - data.values)[..., None],
        ]
        both = (
            data.whitener
            @ np.concatenate(columns, axis=-1).reshape(guesses, data.values.size, -1)[:, data.present]
        )
        return both[..., -1], both[..., :-1], attitudes, by_attitude[:, -1]

    def _attitudes(self, rotation: np.ndarray, gyro_bias: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At every epoch; and as each interval's preintegrated force is to be turned."""
        half = exp(-gyro_bias[:, None] * self._dt_s / 2)
        turns = half @ self._turns @ half
        attitudes = np.empty((len(rotation), len(self._turns) + 1, 3, 3))
        attitudes[:, 0] = rotation
        for epoch in range(len(self._turns)):
            attitudes[:, epoch + 1] = attitudes[:, epoch] @ turns[:, epoch]
        return attitudes, attitudes[:, :-1] @ half

    def _integrate(self, rotation: np.ndarray, vector: np.ndarray) -> tuple[np.ndarray, ...]:
        """Attitude, position and velocity at every epoch, and the first two's Jacobians by the start."""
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
        return attitudes, position_m, velocity_m_s, by_attitude, by_position

    def _guesses(self, prior_mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every heading, with no gyro bias and with the mean turn rate as the bias."""
        biases = np.array([np.zeros(3), np.clip(self._gyro_rad_s.mean(axis=0), -0.1, 0.1)])
        _, frames = self._attitudes(np.tile(np.eye(3), (len(biases), 1, 1)), biases)
        ups = (frames @ self._gains[..., :1])[..., 0].sum(axis=1)
        levelled = np.array([Rotation.align_vectors([0, 0, 1], up)[0].as_matrix() for up in ups])
        headings = exp(np.outer(np.arange(HEADINGS) * 2 * np.pi / HEADINGS, [0, 0, 1]))
        vector = np.tile(prior_mean, (len(biases) * HEADINGS, 1))
        vector[:, GYRO_BIAS] = np.repeat(biases, HEADINGS, axis=0)
        return (headings @ levelled[:, None]).reshape(-1, 3, 3), vector

    @staticmethod
    def _distinct(rotation: np.ndarray, cost: np.ndarray) -> list[int]:
        """The best few guesses, without those that have run into a better one."""
        kept: list[int] = []
        for guess in np.argsort(cost):
            if all(np.abs(rotation[guess] - rotation[other]).max() > 0.05 for other in kept):
                kept.append(int(guess))
        return kept[:KEPT_GUESSES]


def _accumulate(first: np.ndarray, steps: np.ndarray) -> np.ndarray:
    return np.cumsum(np.concatenate([first[:, None], steps], axis=1), axis=1)


def _middles(values: np.ndarray) -> np.ndarray:
    return (values[:, :-1] + values[:, 1:]) / 2
