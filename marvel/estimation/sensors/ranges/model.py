"""The ranges that a state predicts, and their Jacobian."""

from dataclasses import dataclass
from typing import NamedTuple

import gtsam
import numpy as np

from marvel.estimation.rotations import skew
from marvel.estimation.state import ATTITUDE, POSITION, VELOCITY, Point


class Places(NamedTuple):
    """Of the sensor's states."""

    shared: slice  # the offset of all anchors [m]
    offsets: slice  # each anchor's own [m]
    multipath: slice  # each anchor's error from reflections [m]
    lever: slice  # the antenna in the IMU's frame [m]
    turn: slice  # of the anchors about their centre, from where `Frame` puts them [rad]
    shift: slice  # of that centre [m]
    time_offset: slice  # the IMU's time less the ranges' [s]


@dataclass
class RangeRows:
    """The measurement of some ranges, or of differences between two."""

    places: Places
    anchors_m: np.ndarray  # from their centre, on the axes of the states' frame
    centre_m: np.ndarray
    slots: np.ndarray
    mix: np.ndarray  # as in anchors.Rows
    measured_m: np.ndarray
    ahead_s: np.ndarray  # each row's time, less the state's
    turn_rad_s: np.ndarray
    accel_m_s2: np.ndarray

    def __call__(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        places, mix = self.places, self.mix
        ahead_s, lever_m = (self.ahead_s + point[places.time_offset])[:, None], point[places.lever]
        turn = point[places.turn]
        turning = point.rotation @ skew(self.turn_rad_s)
        arm_m, anchors_m = point.rotation @ lever_m, self.anchors_m @ gtsam.Rot3.Expmap(turn).matrix().T
        speed_m_s = point.velocity_m_s + turning @ lever_m
        antennas_m = point.position_m + arm_m + ahead_s * (speed_m_s + ahead_s / 2 * self.accel_m_s2)
        away_m = (antennas_m - self.centre_m - point[places.shift])[:, None] - anchors_m
        distances_m = np.sqrt((away_m * away_m).sum(axis=2) + 1e-12)
        sights = away_m * (mix / distances_m)[..., None]  # (rows, anchors, 3)
        sight = sights.sum(axis=1)

        jacobian = np.zeros((len(mix), len(point.vector)))
        jacobian[:, ATTITUDE] = -sight @ skew(arm_m) - ahead_s * sight @ skew(turning @ lever_m)
        jacobian[:, POSITION], jacobian[:, VELOCITY], jacobian[:, places.shift] = (
            sight,
            ahead_s * sight,
            -sight,
        )
        jacobian[:, places.lever] = sight @ point.rotation + ahead_s * sight @ turning
        by_turn = sights.reshape(len(mix), -1) @ skew(anchors_m).reshape(-1, 3)
        jacobian[:, places.turn] = by_turn @ gtsam.Rot3.ExpmapDerivative(-turn)
        jacobian[:, places.time_offset.start] = (sight * (speed_m_s + ahead_s * self.accel_m_s2)).sum(axis=1)
        jacobian[:, places.offsets.start + self.slots] = jacobian[:, places.multipath.start + self.slots] = (
            mix
        )
        jacobian[:, places.shared.start] = mix.sum(axis=1)
        errors_m = point[places.shared] + (point[places.offsets] + point[places.multipath])[self.slots]
        return (mix * (distances_m + errors_m)).sum(axis=1) - self.measured_m, jacobian
