"""Compares the tags' nose with the aircraft's, by how both see it tilted in the hand."""

import math
from collections import deque

import numpy as np

_SAME_MOMENT_S = 0.04
_LEAST_RATE_RAD_S = 0.1  # slower turns would add only the gyros' biases
_ENOUGH_RAD2_S = 0.05  # such as half a second of tilting at 20 deg/s
_LEAST_CORRELATION = 0.7
_LONGEST_STEP_S = 0.1
_MOST_KEPT = 64


class Nose:
    """The sums are on the IMU's axes, so they stay true while its mounting is still being learnt."""

    def __init__(self) -> None:
        self._gyro: deque[tuple[float, np.ndarray]] = deque(maxlen=_MOST_KEPT)
        self._imu: deque[tuple[float, np.ndarray]] = deque(maxlen=_MOST_KEPT)
        self._moments = np.zeros((5, 5))  # of the aircraft's roll and pitch rates, and the IMU's three
        self._last_s = -math.inf

    def observe_gyro(self, t_s: float, rate_rad_s: np.ndarray) -> None:
        """About the aircraft's own forward, left and up."""
        self._gyro.append((t_s, rate_rad_s))

    def observe_imu(self, t_s: float, rate_rad_s: np.ndarray) -> None:
        """Either stream may be the later, so each gyro sample waits until the IMU's have passed it."""
        self._imu.append((t_s, rate_rad_s))
        while self._gyro and self._gyro[0][0] <= t_s:
            self._pair(*self._gyro.popleft())

    def angle_rad(self, imu_R_tags: np.ndarray) -> float | None:
        """How far the tags' nose is left of the aircraft's. None until known, and NaN if no angle fits."""
        theirs = np.trace(self._moments[:2, :2])
        if theirs < _ENOUGH_RAD2_S:
            return None
        level_axes = imu_R_tags[:, :2]
        ours = np.trace(level_axes.T @ self._moments[2:, 2:] @ level_axes)
        (xx, xy), (yx, yy) = self._moments[:2, 2:] @ level_axes
        if math.hypot(xx + yy, yx - xy) <= _LEAST_CORRELATION * math.sqrt(theirs * ours):
            return math.nan
        return math.atan2(yx - xy, xx + yy)

    def _pair(self, t_s: float, theirs_rad_s: np.ndarray) -> None:
        step_s, self._last_s = min(abs(t_s - self._last_s), _LONGEST_STEP_S), t_s
        if math.hypot(*theirs_rad_s[:2]) < _LEAST_RATE_RAD_S:
            return
        ours_s, ours_rad_s = min(self._imu, key=lambda sample: abs(sample[0] - t_s))
        if abs(ours_s - t_s) <= _SAME_MOMENT_S:
            both = np.concatenate([theirs_rad_s[:2], ours_rad_s])
            self._moments += np.outer(both, both) * step_s
