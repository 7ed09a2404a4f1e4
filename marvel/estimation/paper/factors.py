"""The paper's backscatter residual, in metres and radians, and its Jacobian."""

from typing import NamedTuple

import gtsam
import numpy as np

from marvel.estimation.rotations import exp, skew
from marvel.estimation.state import ATTITUDE, GYRO_BIAS, POSITION, Point


class Places(NamedTuple):
    """Of the fixed states."""

    terminal: slice  # its position
    lever: slice  # the tags' centre in the IMU's frame
    turn: slice  # of the tags from their first guess, about their own axes


def predict_features(
    point: Point,
    places: Places,
    first_imu_R_tags: np.ndarray,
    tx_antenna_m: np.ndarray,
    gyro_rad_s: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Range, angle and the two rotational shifts, and their Jacobian."""
    vector = point.vector
    arm_m = point.rotation @ vector[places.lever]
    place_m = point.position_m + arm_m - vector[places.terminal]
    back_m, out_m = np.linalg.norm(place_m), np.linalg.norm(place_m - tx_antenna_m)
    sight = place_m / back_m
    sight_by_place = (np.eye(3) - np.outer(sight, sight)) / back_m

    tags_R_imu = (first_imu_R_tags @ exp(vector[places.turn])).T
    turning = skew(gyro_rad_s - vector[GYRO_BIAS])
    shift_by_sight = -tags_R_imu @ turning @ point.rotation.T
    shift_rad_s = shift_by_sight @ sight

    by_place = np.vstack(
        [
            (sight + (place_m - tx_antenna_m) / out_m) / 2,
            sight_by_place[1] / np.hypot(sight[0], sight[2]),
            shift_by_sight[:2] @ sight_by_place,
        ]
    )
    jacobian = np.zeros((4, len(vector)))
    jacobian[:, POSITION], jacobian[:, places.terminal] = by_place, -by_place
    jacobian[:, places.lever] = by_place @ point.rotation
    jacobian[:, ATTITUDE] = -by_place @ skew(arm_m)
    jacobian[2:, ATTITUDE] += shift_by_sight[:2] @ skew(sight)
    jacobian[2:, GYRO_BIAS] = -tags_R_imu[:2] @ skew(sight @ point.rotation)
    jacobian[2:, places.turn] = skew(shift_rad_s)[:2] @ gtsam.Rot3.ExpmapDerivative(vector[places.turn])
    return np.array([(back_m + out_m) / 2, np.arcsin(sight[1]), *shift_rad_s[:2]]), jacobian
