"""A real flight in EuRoC's layout, moved into the scene. Its sensors' samples are used as they are."""

import warnings
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from marvel.errors import InputError
from marvel.rig import Placement
from marvel.simulation.motion import place
from marvel.simulation.poses import Motion, Poses, SampledMotion, to_placement
from marvel.simulation.scenario import Scenario
from marvel.simulation.scene import GROUND_Z_M, Site
from marvel.simulation.seeds import stream
from marvel.simulation.sensors import random_lever_m

_MARGIN_S = 0.05  # truth to spare at each end, for the radio's time offset
_LOWEST_ABOVE_GROUND_M = 0.5
_STANDING_M = 0.03  # this close to its lowest, the vehicle stands on the floor
_MAX_LASER_SKEW_DEG = 10.0


class RealSensor:
    """Hands out each recorded sample once, as a synthesised sensor does."""

    def __init__(self, rows: np.ndarray, start_s: float) -> None:
        rows = np.c_[rows[:, 0] - start_s, rows[:, 1:]]
        self.rate_hz = float(1 / np.median(np.diff(rows[:, 0])))
        self._rows = rows[rows[:, 0] > 0]

    def sample(self, until_s: float, _: Motion) -> np.ndarray:
        """Rows of elapsed time and readings since the last call."""
        count = np.searchsorted(self._rows[:, 0], until_s, side="right")
        rows, self._rows = np.split(self._rows, [count])
        return rows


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
        if scenario.flight_start_s > self.duration_s - 1:
            raise InputError(
                f"{folder} lasts {self.duration_s:.1f} s: make flight_start_s at least 1 s less than that"
            )
        start_s += scenario.flight_start_s
        self.duration_s -= scenario.flight_start_s
        self.imu = RealSensor(imu, start_s)
        self.barometer = self.rangefinder = None
        if scenario.real_heights and scenario.barometer:
            self.barometer = self._height_sensor(folder / "baro.csv", "pressure [Pa]", (2e4, 1.2e5), start_s)
        if scenario.real_heights and scenario.has_rangefinder:
            self.rangefinder = self._height_sensor(
                folder / "rangefinder.csv", "distance [m]", (0, 200), start_s
            )

        centre_m, heading_rad = place(scenario)
        turn = Rotation.from_euler("z", heading_rad)
        low_m, high_m = truth[:, 1:4].min(axis=0), truth[:, 1:4].max(axis=0)
        floor_m = low_m[2] - _LOWEST_ABOVE_GROUND_M - GROUND_Z_M
        path_m = turn.apply(truth[:, 1:4] - np.r_[(low_m[:2] + high_m[:2]) / 2, floor_m])
        terminal_R_imu = turn * Rotation.from_quat(truth[:, 4:], scalar_first=True)
        self._imu_motion = SampledMotion(truth[:, 0] - start_s, centre_m + path_m, terminal_R_imu.as_quat())
        radius_m = float(np.linalg.norm(path_m[:, :2], axis=1).max())
        self.site = Site((centre_m[0], centre_m[1]), radius_m + 0.6, float(path_m[:, 2].max()))
        if scenario.real_heights:
            standing = terminal_R_imu[truth[:, 3] < low_m[2] + _STANDING_M]
            self.imu_T_tags = scenario.extrinsic or _mount_over_laser(standing, scenario.seed)
            if self.rangefinder:
                _require_level(self.imu_T_tags, standing)
        else:
            self.imu_T_tags = scenario.extrinsic or _level_mount(terminal_R_imu, scenario.seed)
        self.rest_z_m = float(self(truth[:, 0] - start_s).position_m[:, 2].min())

    def __call__(self, elapsed_s: np.ndarray) -> Poses:
        return self._imu_motion(elapsed_s).compose(self.imu_T_tags)

    def _height_sensor(
        self, path: Path, reading: str, limits: tuple[float, float], start_s: float
    ) -> RealSensor:
        rows = _read_table(path, f"time [ns] and {reading}", 2)
        if not limits[0] <= np.median(rows[:, 1]) <= limits[1]:
            raise InputError(f"{path}: column 2 is about {np.median(rows[:, 1]):g}: it must be the {reading}")
        if not np.any((rows[:, 0] > start_s) & (rows[:, 0] < start_s + self.duration_s)):
            raise InputError(
                f"{path} has no sample during the flight: give its times in ns on the IMU's clock"
            )
        return RealSensor(rows, start_s)


def _up_in_imu(terminal_R_imu: Rotation) -> np.ndarray:
    return terminal_R_imu.inv().apply([0.0, 0.0, 1.0]).mean(axis=0)


def _level_mount(terminal_R_imu: Rotation, seed: int) -> Placement:
    """Tags that lie level on the airframe, facing any way."""
    rng = stream(seed, "mount")
    level = Rotation.align_vectors([_up_in_imu(terminal_R_imu)], [[0.0, 0.0, 1.0]])[0]
    return to_placement(random_lever_m(rng), level * Rotation.from_euler("z", rng.uniform(-np.pi, np.pi)))


def _mount_over_laser(standing: Rotation, seed: int) -> Placement:
    """Tags on the axis of a laser that sits by the IMU, and looks straight down when the vehicle stands."""
    mount = _level_mount(standing, seed)
    rotation = Rotation.from_quat(mount.quat_xyzw)
    return to_placement(rotation.apply([0.0, 0.0, np.linalg.norm(mount.position_m)]), rotation)


def _require_level(imu_T_tags: Placement, standing: Rotation) -> None:
    up_in_tags = Rotation.from_quat(imu_T_tags.quat_xyzw).inv().apply(_up_in_imu(standing))
    skew_deg = np.degrees(np.arctan2(np.linalg.norm(up_in_tags[:2]), up_in_tags[2]))
    if skew_deg > _MAX_LASER_SKEW_DEG:
        raise InputError(
            f"the extrinsic tilts the tags {skew_deg:.0f} deg from the real rangefinder, which must look"
            " along their -z axis: leave the extrinsic out, or set `rangefinder: false`"
        )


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
