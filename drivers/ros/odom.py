"""REP 105's odom frame, in which the pose drifts but never jumps."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from marvel.messages import State

_LONGEST_STEP_S = 0.5  # across a longer gap the motion is unknown, and odom stands still


class OdomFrame:
    """Adds up the velocity and the rate of turn. The corrections of position and heading go to map_T_odom."""

    def __init__(self) -> None:
        self._last: tuple[State, Rotation] | None = None
        self._yaw_rad = 0.0
        self._odom_m = np.zeros(3)

    def advance(self, state: State, map_R_imu: Rotation) -> tuple[Rotation, np.ndarray]:
        """map_R_odom, and the position in odom."""
        last, last_R_imu = self._last or (state, map_R_imu)
        self._last = state, map_R_imu
        step_s = state.t_s - last.t_s if state.t_s - last.t_s <= _LONGEST_STEP_S else 0.0
        turned = Rotation.from_rotvec(step_s * (last.angular_rate_rad_s + state.angular_rate_rad_s) / 2)
        *_, z, w = (map_R_imu * (last_R_imu * turned).inv()).as_quat(canonical=True)
        self._yaw_rad += 2 * math.atan2(z, w)
        map_R_odom = Rotation.from_rotvec([0.0, 0.0, self._yaw_rad])
        moved_m = step_s * (last.velocity_m_s + state.velocity_m_s) / 2
        self._odom_m = self._odom_m + map_R_odom.apply(moved_m, inverse=True)
        return map_R_odom, self._odom_m
