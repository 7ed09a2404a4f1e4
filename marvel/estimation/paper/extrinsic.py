"""The linear estimate of how the tags are turned against the IMU."""

import numpy as np
from scipy.spatial.transform import Rotation

SHIFT_SIGMA_RAD_S = 0.15
LEVEL_SIGMA_RAD = 0.2  # how far from level the vehicle is held, on average
_ROUNDS = 8


def extrinsic_rotation(
    predicted_rad_s: np.ndarray, shifts_rad_s: np.ndarray, up: np.ndarray
) -> tuple[Rotation, float]:
    """imu_R_tags and the uncertainty of its yaw.

    `predicted_rad_s` (n, 3) is the line of sight crossed with the turn rate, and `up` the mean vertical,
    both along the IMU's axes. The radio measures the first along the tags' x and y only: `shifts_rad_s`
    (n, 2). As in the paper, what the radio lacks is borrowed from the IMU. That holds only for aligned
    frames, so it is borrowed through the last round's answer, starting from level tags.
    """
    tags_z = np.array([0.0, 0.0, 1.0])
    rotation = Rotation.align_vectors([up], [tags_z])[0]
    weights = np.full(len(shifts_rad_s), SHIFT_SIGMA_RAD_S**-2)
    for _ in range(_ROUNDS):
        measured = np.c_[shifts_rad_s, predicted_rad_s @ rotation.apply(tags_z)]
        rotation = _align(
            np.vstack([predicted_rad_s, up]),
            np.vstack([measured, tags_z]),
            np.r_[weights, LEVEL_SIGMA_RAD**-2],
        )
        expected = rotation.inv().apply(predicted_rad_s)[:, :2]
        weights = 1 / (SHIFT_SIGMA_RAD_S**2 + np.sum((expected - shifts_rad_s) ** 2, axis=1) / 4)
    information = float(weights @ np.sum(expected * shifts_rad_s, axis=1))
    return rotation, max(information, 1e-6) ** -0.5


def _align(in_imu: np.ndarray, in_tags: np.ndarray, weights: np.ndarray) -> Rotation:
    """Solve the paper's stacked system (G1(a) - G2(b)) q = 0 for the quaternion that turns b into a."""
    blocks = np.zeros((len(weights), 4, 4))
    blocks[:, :3, :3] = np.cross(np.eye(3), (in_imu + in_tags)[:, None])
    blocks[:, :3, 3], blocks[:, 3, :3] = in_imu - in_tags, in_tags - in_imu
    stacked = (blocks * np.sqrt(weights)[:, None, None]).reshape(-1, 4)
    return Rotation.from_quat(np.linalg.svd(stacked, full_matrices=False)[2][-1])
