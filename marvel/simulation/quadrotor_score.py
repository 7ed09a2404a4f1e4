"""How far a simulated flight strayed from what its mission asked."""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from marvel.control.messages import Action, Setpoint
from marvel.simulation.quadrotor import Quadrotor

_SPACING_M = 0.01


class PathScore:
    """Lays the path out from the true take-off point and heading, so nothing is fitted to the flight."""

    def __init__(self, body: Quadrotor) -> None:
        self._body = body
        self._home_m = body.position_m.copy()
        self._terminal_R_plan = body.rotation.copy()
        self._take_off: Setpoint | None = None
        self._asked_m: list[np.ndarray] = []
        self._flown_m: list[np.ndarray] = []

    def add(self, setpoint: Setpoint) -> None:
        if setpoint.action == Action.TAKE_OFF:
            self._take_off = setpoint
        elif setpoint.action == Action.FLY and (first := self._take_off):
            away_m = Rotation.from_euler("z", -first.yaw_rad).apply(setpoint.position_m - first.position_m)
            self._asked_m.append(away_m + np.array([0.0, 0.0, first.height_m]))
            self._flown_m.append((self._body.position_m - self._home_m) @ self._terminal_R_plan)

    def summary(self) -> dict[str, float]:
        """Distances to the nearest point of the path, and to the setpoint of the moment. Empty if none."""
        if not self._flown_m:
            return {}
        asked_m, flown_m = np.array(self._asked_m), np.array(self._flown_m)
        along_m = np.r_[0.0, np.cumsum(np.linalg.norm(np.diff(asked_m, axis=0), axis=1))]
        samples_m = np.linspace(0.0, along_m[-1], int(along_m[-1] / _SPACING_M) + 2)
        path_m = np.column_stack([np.interp(samples_m, along_m, axis) for axis in asked_m.T])
        errors_m = KDTree(path_m).query(flown_m)[0]
        return {
            "path_error_mean_m": float(errors_m.mean()),
            "path_error_max_m": float(errors_m.max()),
            "setpoint_error_mean_m": float(np.linalg.norm(flown_m - asked_m, axis=1).mean()),
        }
