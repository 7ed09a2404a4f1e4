"""A point that travels along a path, within limits on speed and acceleration."""

import numpy as np

ACCEL_M_S2 = 1.0
_CLIMB_M_S = 0.7
_CREEP_M_S = 0.1  # the least speed, so that the point passes corners and reaches the end
_TURN_S = 0.2  # a corner's change of velocity is taken as spread over this time


class Route:
    def __init__(self, corners_m: np.ndarray, speed_m_s: float) -> None:
        distinct = np.linalg.norm(np.diff(corners_m, axis=0), axis=1) > 1e-6
        self._corners_m = corners_m[np.r_[True, distinct]]
        legs_m = np.diff(self._corners_m, axis=0)
        lengths_m = np.linalg.norm(legs_m, axis=1)
        self._directions = legs_m / lengths_m[:, None]
        self._ends_m = np.cumsum(lengths_m)
        self._top_m_s = np.minimum(speed_m_s, _CLIMB_M_S / np.maximum(np.abs(self._directions[:, 2]), 1e-9))
        self._exit_m_s = self._exit_speeds(lengths_m)
        self._along_m = 0.0
        self._speed_m_s = 0.0

    @property
    def finished(self) -> bool:
        return bool(self._along_m >= self._ends_m[-1])

    @property
    def position_m(self) -> np.ndarray:
        leg = self._leg()
        return self._corners_m[leg + 1] - max(self._ends_m[leg] - self._along_m, 0.0) * self._directions[leg]

    @property
    def velocity_m_s(self) -> np.ndarray:
        return self._speed_m_s * self._directions[self._leg()]

    def advance(self, step_s: float, brake: bool = False) -> None:
        leg = self._leg()
        left_m = max(self._ends_m[leg] - self._along_m - self._speed_m_s * step_s, 0.0)
        allowed_m_s = min(self._top_m_s[leg], np.sqrt(self._exit_m_s[leg] ** 2 + 2 * ACCEL_M_S2 * left_m))
        change_m_s = ACCEL_M_S2 * step_s * (-1 if brake else 1)
        self._speed_m_s = float(np.clip(self._speed_m_s + change_m_s, 0.0, max(allowed_m_s, _CREEP_M_S)))
        self._along_m += self._speed_m_s * step_s

    def halt(self) -> None:
        self._speed_m_s = 0.0

    def _exit_speeds(self, lengths_m: np.ndarray) -> np.ndarray:
        """The speed at each leg's end from which its corner, and every later one, can be taken."""
        turns = np.maximum(np.linalg.norm(np.diff(self._directions, axis=0), axis=1), 1e-9)
        as_curve_m_s = np.sqrt(ACCEL_M_S2 * np.minimum(lengths_m[:-1], lengths_m[1:]) / turns)
        as_corner_m_s = ACCEL_M_S2 * _TURN_S / turns
        exit_m_s = np.r_[np.min([as_curve_m_s, as_corner_m_s, self._top_m_s[1:]], axis=0), 0.0]
        for leg in reversed(range(len(exit_m_s) - 1)):
            braking_m_s = np.sqrt(exit_m_s[leg + 1] ** 2 + 2 * ACCEL_M_S2 * lengths_m[leg + 1])
            exit_m_s[leg] = min(exit_m_s[leg], braking_m_s)
        return exit_m_s

    def _leg(self) -> int:
        return min(int(np.searchsorted(self._ends_m, self._along_m)), len(self._ends_m) - 1)
