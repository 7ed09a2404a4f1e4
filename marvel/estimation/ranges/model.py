"""The states of the ranges method, and the ranges that they predict."""

from dataclasses import dataclass

import gtsam
import numpy as np

from marvel.estimation.belief import ATTITUDE, POSITION, VELOCITY, Measurement, Point
from marvel.estimation.ranges.anchors import SLOTS
from marvel.estimation.rotations import exp, skew
from marvel.estimation.tracker import FIRST_SLOW

# Slow states: each anchor's own offset, and its error from reflections [m].
OFFSETS = slice(FIRST_SLOW, FIRST_SLOW + SLOTS)
MULTIPATH = slice(OFFSETS.stop, OFFSETS.stop + SLOTS)
SLOW = 2 * SLOTS
# Fixed states: the antenna in the IMU's frame [m], how far the anchors' frame is still off level
# about x and y [rad], and the IMU's time less the ranges' [s].
LEVER = slice(MULTIPATH.stop, MULTIPATH.stop + 3)
TILT = slice(LEVER.stop, LEVER.stop + 2)
TIME_OFFSET = TILT.stop
SIZE = TIME_OFFSET + 1

OFFSET_SIGMA_M, MULTIPATH_SIGMA_M, WHITE_SIGMA_M = 0.1, 0.1, 0.06


@dataclass(frozen=True)
class Frame:
    """The tracker's frame: the anchors' own, moved to their centre and turned roughly level."""

    centre_m: np.ndarray
    level_R_anchors: np.ndarray

    def levelled(self, anchors_m: np.ndarray) -> np.ndarray:
        return (anchors_m - self.centre_m) @ self.level_R_anchors.T


def tilt_rotvec(point: Point) -> np.ndarray:
    return np.append(point.vector[TILT], 0.0)


def predict_ranges(
    point: Point, levelled_m: np.ndarray, slots: np.ndarray, turn_rad_s: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The ranges to anchors at `levelled_m`, errors included, and their Jacobian."""
    vector, tilt, rows = point.vector, tilt_rotvec(point), np.arange(len(slots))
    offset_s, turning = vector[TIME_OFFSET], point.rotation @ skew(turn_rad_s)
    rotation = point.rotation + offset_s * turning
    arm_m, anchors_m = rotation @ vector[LEVER], levelled_m @ exp(tilt).T
    away_m = point.position_m + offset_s * point.velocity_m_s + arm_m - anchors_m
    range_m = np.linalg.norm(away_m, axis=1)
    sight = away_m / np.maximum(range_m, 1e-6)[:, None]
    jacobian = np.zeros((len(slots), SIZE))
    jacobian[:, ATTITUDE] = -sight @ skew(arm_m)
    jacobian[:, POSITION], jacobian[:, VELOCITY] = sight, offset_s * sight
    jacobian[:, LEVER] = sight @ rotation
    by_turn = (sight[:, None] @ skew(anchors_m))[:, 0]
    jacobian[:, TILT] = by_turn @ gtsam.Rot3.ExpmapDerivative(-tilt)[:, :2]
    jacobian[:, TIME_OFFSET] = sight @ (point.velocity_m_s + turning @ vector[LEVER])
    jacobian[rows, OFFSETS.start + slots] = jacobian[rows, MULTIPATH.start + slots] = 1
    return range_m + vector[OFFSETS][slots] + vector[MULTIPATH][slots], jacobian


def ranges_measurement(
    levelled_m: np.ndarray,
    slots: np.ndarray,
    turn_rad_s: np.ndarray,
    range_m: np.ndarray,
    sigma_m: np.ndarray,
) -> Measurement:
    def measure(point: Point) -> tuple[np.ndarray, np.ndarray]:
        predicted_m, jacobian = predict_ranges(point, levelled_m, slots, turn_rad_s)
        return (predicted_m - range_m) / sigma_m, jacobian / sigma_m[:, None]

    return measure
