"""A real flight in EuRoC's layout, moved into the scene. Its IMU samples are used as they are."""

import warnings
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from marvel.errors import InputError
from marvel.rig import Placement
from marvel.simulation.motion import place
from marvel.simulation.poses import Poses, SampledMotion, to_placement
from marvel.simulation.scenario import Scenario
from marvel.simulation.scene import GROUND_Z_M, Site
from marvel.simulation.seeds import stream
from marvel.simulation.sensors import random_lever_m

_MARGIN_S = 0.05  # truth to spare at each end, for the radio's time offset
_LOWEST_ABOVE_GROUND_M = 0.5


class RealFlight:
    """The motion of the tags on the vehicle that flew `folder`."""

    def __init__(self, folder: Path, scenario: Scenario) -> None:
        truth = _read_table(folder / "truth.csv", "time [ns], position and a quaternion with w first", 8)
        imu = _read_table(folder / "imu.csv", "time [ns], gyro [rad/s] and specific force [m/s^2]", 7)
        if np.abs(np.linalg.norm(truth[:, 4:], axis=1) - 1).max() > 0.01:
            raise InputError(f"{folder / 'truth.csv'}: columns 5 to 8 must be a unit quaternion, w first")
        start_s = max(truth[0, 0], imu[0, 0]) + _MARGIN_S
        self.duration_s = float(min(truth[-1, 0], imu[-1, 0]) - _MARGIN_S - start_s)
        if self.duration_s < 1:
            raise InputError(f"{folder}: imu.csv and truth.csv must overlap by over 1 s, in ns on one clock")
        imu[:, 0] -= start_s
        self._imu_rows = imu[imu[:, 0] > 0]

        centre_m, heading_rad = place(scenario)
        turn = Rotation.from_euler("z", heading_rad)
        low_m, high_m = truth[:, 1:4].min(axis=0), truth[:, 1:4].max(axis=0)
        floor_m = low_m[2] - _LOWEST_ABOVE_GROUND_M - GROUND_Z_M
        path_m = turn.apply(truth[:, 1:4] - np.r_[(low_m[:2] + high_m[:2]) / 2, floor_m])
        terminal_R_imu = turn * Rotation.from_quat(truth[:, 4:], scalar_first=True)
        self._imu_motion = SampledMotion(truth[:, 0] - start_s, centre_m + path_m, terminal_R_imu.as_quat())
        radius_m = float(np.linalg.norm(path_m[:, :2], axis=1).max())
        self.site = Site((centre_m[0], centre_m[1]), radius_m + 0.6, float(path_m[:, 2].max()))
        self.imu_T_tags = scenario.extrinsic or _level_mount(terminal_R_imu, scenario.seed)

    def __call__(self, elapsed_s: np.ndarray) -> Poses:
        return self._imu_motion(elapsed_s).compose(self.imu_T_tags)

    def take_imu(self, until_s: float) -> np.ndarray:
        """Rows of elapsed time, gyro and specific force since the last call."""
        count = np.searchsorted(self._imu_rows[:, 0], until_s, side="right")
        rows, self._imu_rows = np.split(self._imu_rows, [count])
        return rows


def _level_mount(terminal_R_imu: Rotation, seed: int) -> Placement:
    """Tags that lie level on the airframe, facing any way."""
    rng = stream(seed, "mount")
    up_in_imu = terminal_R_imu.inv().apply([0.0, 0.0, 1.0]).mean(axis=0)
    level = Rotation.align_vectors([up_in_imu], [[0.0, 0.0, 1.0]])[0]
    return to_placement(random_lever_m(rng), level * Rotation.from_euler("z", rng.uniform(-np.pi, np.pi)))


def _read_table(path: Path, layout: str, columns: int) -> np.ndarray:
    """The first columns of a table, with its times in seconds."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of an empty table, which is refused below
            rows = np.loadtxt(
                path, delimiter=",", skiprows=1, usecols=range(columns), ndmin=2, encoding="utf-8"
            )
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {error} It must hold a header, then {layout}, with commas.") from None
    if len(rows) < 4 or not np.isfinite(rows).all() or np.any(np.diff(rows[:, 0]) <= 0):
        raise InputError(f"{path} must hold a header, then finite rows of {layout}, in rising time")
    rows[:, 0] *= 1e-9
    return rows
