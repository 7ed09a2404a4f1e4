"""The ranges that a state predicts, and their Jacobian."""

from dataclasses import dataclass, field
from typing import NamedTuple

import gtsam
import numpy as np

from marvel.estimation.rotations import exp, skew
from marvel.estimation.state import ATTITUDE, POSITION, VELOCITY, Point


class Places(NamedTuple):
    """Of the sensor's states."""

    offsets: slice  # each anchor's own [m]
    multipath: slice  # each anchor's error from reflections [m]
    lever: slice  # the antenna in the IMU's frame [m]
    turn: slice  # of the anchors about their centre, from where `Frame` puts them [rad]
    shift: slice  # of that centre [m]
    time_offset: slice  # the IMU's time less the ranges' [s]


@dataclass
class Frame:
    """Roughly where the anchors are in the states' frame."""

    centre_m: np.ndarray = field(default_factory=lambda: np.zeros(3))  # in their own frame
    world_R_anchors: np.ndarray = field(default_factory=lambda: np.eye(3))
    world_centre_m: np.ndarray = field(default_factory=lambda: np.zeros(3))

    def from_centre_m(self, anchors_m: np.ndarray) -> np.ndarray:
        return (anchors_m - self.centre_m) @ self.world_R_anchors.T


@dataclass(frozen=True)
class RangeRows:
    """The measurement of some anchors' ranges."""

    places: Places
    frame: Frame
    anchors_m: np.ndarray
    slots: np.ndarray
    turn_rad_s: np.ndarray
    range_m: np.ndarray

    def __call__(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        places, slots, rows = self.places, self.slots, np.arange(len(self.slots))
        offset_s, lever_m, turn = point[places.time_offset][0], point[places.lever], point[places.turn]
        turning = point.rotation @ skew(self.turn_rad_s)
        rotation = point.rotation + offset_s * turning
        arm_m, anchors_m = rotation @ lever_m, self.frame.from_centre_m(self.anchors_m) @ exp(turn).T
        antenna_m = point.position_m + offset_s * point.velocity_m_s + arm_m
        away_m = antenna_m - self.frame.world_centre_m - point[places.shift] - anchors_m
        range_m = np.linalg.norm(away_m, axis=1)
        sight = away_m / np.maximum(range_m, 1e-6)[:, None]
        jacobian = np.zeros((len(slots), len(point.vector)))
        jacobian[:, ATTITUDE] = -sight @ skew(arm_m)
        jacobian[:, POSITION], jacobian[:, VELOCITY] = sight, offset_s * sight
        jacobian[:, places.lever], jacobian[:, places.shift] = sight @ rotation, -sight
        jacobian[:, places.turn] = (sight[:, None] @ skew(anchors_m))[:, 0] @ gtsam.Rot3.ExpmapDerivative(
            -turn
        )
        jacobian[:, places.time_offset.start] = sight @ (point.velocity_m_s + turning @ lever_m)
        jacobian[rows, places.offsets.start + slots] = jacobian[rows, places.multipath.start + slots] = 1
        errors_m = point[places.offsets][slots] + point[places.multipath][slots]
        return range_m + errors_m - self.range_m, jacobian
