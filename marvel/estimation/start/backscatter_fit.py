"""Fitting the first state to the first seconds of data, from many guesses at once.

The unknowns are ordered: the inertial error vector, the time offset, the mount. A leading axis of every
array runs over the guesses.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from marvel.estimation.rotations import exp, skew
from marvel.estimation.sensors.backscatter.geometry import Geometry
from marvel.estimation.sensors.imu.history import ImuHistory
from marvel.estimation.start.backscatter_data import StartData
from marvel.estimation.start.reckoning import Reckoning
from marvel.estimation.state import ATTITUDE, GYRO_BIAS, INERTIAL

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
        self._reckoning = Reckoning(imu, data.times_s)
        self._gyro_rad_s = np.array([imu.mean_gyro(t_s) for t_s in data.times_s])
        # The last row is the tags' centre, which range and angle are taken to measure.
        self._weights = np.r_[geometry.tag_weights, np.eye(1, geometry.tag_weights.shape[1])]

    def solve(self, prior_mean: np.ndarray, prior_sigma: np.ndarray) -> Fits:
        rotation, vector = self._guesses(prior_mean, 2 * prior_sigma[GYRO_BIAS])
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
        attitudes, position_m, velocity_m_s, by_attitude, by_position = self._reckoning.path(rotation, vector)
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

    def _guesses(self, prior_mean: np.ndarray, max_bias_rad_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every heading, with no gyro bias and with the mean turn rate as the bias."""
        mean_rad_s = np.clip(self._gyro_rad_s.mean(axis=0), -max_bias_rad_s, max_bias_rad_s)
        biases = np.array([np.zeros(3), mean_rad_s])
        ups = self._reckoning.ups(biases)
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
