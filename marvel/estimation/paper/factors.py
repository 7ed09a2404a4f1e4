"""The paper's backscatter residual, in metres and radians, and its Jacobian."""

import gtsam
import numpy as np

from marvel.estimation.belief import ATTITUDE, GYRO_BIAS, POSITION, Point
from marvel.estimation.rotations import exp, skew
from marvel.estimation.tracker import FIRST_SLOW

# The fixed states: the terminal's position, the tags' centre in the IMU's frame, and a turn of the tags
# from their first guess, about their own axes.
TERMINAL, LEVER, TURN = (slice(n, n + 3) for n in range(FIRST_SLOW, FIRST_SLOW + 9, 3))
STATES = TURN.stop


def predict_features(
    point: Point, first_imu_R_tags: np.ndarray, tx_antenna_m: np.ndarray, gyro_rad_s: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Range, angle and the two rotational shifts, and their Jacobian (4, STATES)."""
    vector = point.vector
    arm_m = point.rotation @ vector[LEVER]
    place_m = point.position_m + arm_m - vector[TERMINAL]
    back_m, out_m = np.linalg.norm(place_m), np.linalg.norm(place_m - tx_antenna_m)
    sight = place_m / back_m
    sight_by_place = (np.eye(3) - np.outer(sight, sight)) / back_m

    tags_R_imu = (first_imu_R_tags @ exp(vector[TURN])).T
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
    jacobian = np.zeros((4, STATES))
    jacobian[:, POSITION], jacobian[:, TERMINAL] = by_place, -by_place
    jacobian[:, LEVER] = by_place @ point.rotation
    jacobian[:, ATTITUDE] = -by_place @ skew(arm_m)
    jacobian[2:, ATTITUDE] += shift_by_sight[:2] @ skew(sight)
    jacobian[2:, GYRO_BIAS] = -tags_R_imu[:2] @ skew(sight @ point.rotation)
    jacobian[2:, TURN] = skew(shift_rad_s)[:2] @ gtsam.Rot3.ExpmapDerivative(vector[TURN])
    return np.array([(back_m + out_m) / 2, np.arcsin(sight[1]), *shift_rad_s[:2]]), jacobian
