"""Whether a vehicle stands still."""

import math

import numpy as np

from marvel.control.airframe import has_pose, heading_rad, matrix, tilt_rad
from marvel.messages import State

# At rest means within these of one pose. The tilt is less than a hand can keep to. The others leave
# room for the estimate's own corrections.
_TILT_RAD = math.radians(1.5)
_HEADING_RAD = math.radians(5)
_DISTANCE_M = 0.5
_SPEED_M_S = 0.5
_RATE_RAD_S = 0.3
_LONGEST_GAP_S = 0.5


class Rest:
    def __init__(self) -> None:
        self.duration_s = 0.0
        self.moves = 0  # rises whenever motion ends a rest
        self._first: State | None = None
        self._last_s = -math.inf

    def observe(self, state: State) -> None:
        if not has_pose(state):
            self.forget()
            return
        if self._first is not None and _moved(self._first, state):
            self._disturb()
        if self._first is None or not 0 <= state.t_s - self._last_s <= _LONGEST_GAP_S:
            self._first = state
        self._last_s, self.duration_s = state.t_s, state.t_s - self._first.t_s

    def observe_gyro(self, rate_rad_s: np.ndarray) -> None:
        """The aircraft's own gyro is a second witness, and a quicker one."""
        if math.hypot(*rate_rad_s) > _RATE_RAD_S:
            self._disturb()

    def forget(self) -> None:
        """Count from nothing again, though no motion was seen."""
        self._first, self.duration_s = None, 0.0

    def _disturb(self) -> None:
        self.moves += 1
        self.forget()


def _moved(before: State, now: State) -> bool:
    turned = matrix(now.quat_xyzw) @ matrix(before.quat_xyzw).T
    return (
        tilt_rad(turned) > _TILT_RAD
        or abs(heading_rad(turned)) > _HEADING_RAD
        or math.dist(now.position_m, before.position_m) > _DISTANCE_M
        or math.hypot(*now.velocity_m_s) > _SPEED_M_S
    )
