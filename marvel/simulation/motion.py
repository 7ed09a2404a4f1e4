"""Scripted motions: a spell in someone's hands, then a flight or a test bench."""

import numpy as np
from scipy.spatial.transform import Rotation

from marvel.constants import GRAVITY_M_S2
from marvel.simulation.poses import Poses
from marvel.simulation.scenario import SHAPES, Scenario
from marvel.simulation.scene import REST_Z_M, Site
from marvel.simulation.seeds import stream

_RAMP_S = 3.0
_HAND_FADE_S = 1.5
_CLIMB_M = 0.7
_MAX_ACCEL_M_S2 = 4.0
_YAW_SWING_RAD = 0.8
_YAW_SWING_RAD_S = 0.4
_TILT_STEP_S = 0.02
_STAND_S = 3.0  # on the ground, before take-off and after landing
_ROTORS_ON_GROUND_S = 1.0
_PICK_UP_S = 2.5
_SQUARE_CORNERS = np.array([(1.0, -1.0), (1.0, 1.0), (-1.0, 1.0), (-1.0, -1.0)])
# Top speed and top acceleration of each path, at a size of 1 m and a phase rate of 1 rad/s.
_PEAKS = {"eight": (1.42, 2.13), "circle": (1.0, 1.0), "square": (2.79, 6.1)}


def place(scenario: Scenario) -> tuple[np.ndarray, float]:
    """The path's centre in the terminal's frame, and its heading in radians."""
    bearing_deg, heading_deg = stream(scenario.seed, "place").uniform([-30, -180], [30, 180])
    bearing_rad = np.radians(bearing_deg if scenario.bearing_deg is None else scenario.bearing_deg)
    heading_rad = np.radians(heading_deg if scenario.heading_deg is None else scenario.heading_deg)
    return scenario.distance_m * np.array([np.cos(bearing_rad), np.sin(bearing_rad), 0.0]), heading_rad


class _Sway:
    """Irregular motion about zero: three sines on each of three axes."""

    def __init__(self, rng: np.random.Generator, rms: tuple[float, ...], low_hz: float, high_hz: float):
        edges_hz = np.geomspace(low_hz, high_hz, 4)
        self._rates_rad_s = 2 * np.pi * rng.uniform(edges_hz[:-1], edges_hz[1:], (3, 3))
        self._phases_rad = rng.uniform(0, 2 * np.pi, (3, 3))
        weights = rng.uniform(0.7, 1.3, (3, 3)) / self._rates_rad_s
        self._amplitudes = weights * (np.sqrt(2) * np.array(rms) / np.linalg.norm(weights, axis=1))[:, None]

    def __call__(self, time_s: np.ndarray) -> np.ndarray:
        sines = np.sin(time_s[:, None, None] * self._rates_rad_s + self._phases_rad)
        return np.einsum("nas,as->na", sines, self._amplitudes)


class ScriptedMotion:
    """The motion that a scenario names. It starts at rest."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._centre_m, self._heading_rad = place(scenario)
        self._terminal_R_path = Rotation.from_euler("z", self._heading_rad).as_matrix()
        self._size_m = min(scenario.size_m, 0.4 * scenario.distance_m)
        self._flies = scenario.flies
        self._begin_s = scenario.handheld_s + _STAND_S * scenario.from_ground
        self._airborne_s = scenario.scripted_s - _STAND_S - self._begin_s  # of a flight from the ground
        rng = stream(scenario.seed, "motion")
        self._hand_m = _Sway(rng, (0.25, 0.25, 0.18), 0.15, 0.8)
        self._hand_rad = _Sway(rng, (0.5, 0.25, 0.25), 0.12, 0.7)  # yaw, pitch, roll
        self._gusts_m = _Sway(rng, (0.03, 0.03, 0.02), 0.05, 0.5)
        reach_m = self._size_m * (np.sqrt(2) if scenario.motion == "square" else 1.0)
        self.site = Site((self._centre_m[0], self._centre_m[1]), reach_m + 0.6, _CLIMB_M + 0.1)

    def __call__(self, elapsed_s: np.ndarray) -> Poses:
        handheld_s = self._scenario.handheld_s
        script_s = elapsed_s - self._begin_s
        steps_s = np.add.outer([-_TILT_STEP_S, 0.0, _TILT_STEP_S], script_s)
        before_m, path_m, after_m = self._path_m(steps_s.ravel()).reshape(3, -1, 3)
        thrust = np.tile([0.0, 0.0, GRAVITY_M_S2], (len(elapsed_s), 1))
        if self._flies:
            thrust += (before_m - 2 * path_m + after_m) / _TILT_STEP_S**2
        rotation = _attitude(thrust, self._heading_rad + self._yaw_rad(script_s))
        if elapsed_s.min() >= handheld_s:
            return Poses(path_m, rotation)
        fade_s = _PICK_UP_S if self._scenario.from_ground else _HAND_FADE_S
        held = (_smoothstep(elapsed_s / fade_s) * _smoothstep((handheld_s - elapsed_s) / fade_s))[:, None]
        if self._scenario.from_ground:
            path_m[:, 2:] -= held * REST_Z_M
        turned = Rotation.from_euler("ZYX", held * self._hand_rad(elapsed_s)).as_matrix()
        return Poses(path_m + held * self._hand_m(elapsed_s), rotation @ turned)

    def rotors(self, elapsed_s: np.ndarray) -> np.ndarray:
        """Whether they turn."""
        script_s = elapsed_s - self._begin_s
        if self._scenario.from_ground:
            return (script_s >= -_ROTORS_ON_GROUND_S) & (script_s < self._airborne_s + _ROTORS_ON_GROUND_S)
        return script_s >= 0

    def _run_s(self, script_s: np.ndarray) -> np.ndarray:
        """The clock that moves the vehicle along its path. It stands while the ground is near."""
        if self._scenario.from_ground:
            return _ramped(script_s - _RAMP_S / 2) - _ramped(script_s - self._airborne_s + 1.5 * _RAMP_S)
        return _ramped(script_s)

    def _path_m(self, script_s: np.ndarray) -> np.ndarray:
        path_m = np.zeros((len(script_s), 3))
        path_m[:, :2] = self._size_m * self._outline(self._run_s(script_s))
        if self._flies:
            airborne = _smoothstep(script_s / _RAMP_S)[:, None]
            if self._scenario.from_ground:
                airborne *= _smoothstep((self._airborne_s - script_s) / _RAMP_S)[:, None]
                path_m[:, 2:] = (1 - airborne) * REST_Z_M
            path_m += airborne * (self._gusts_m(script_s) + np.array([0.0, 0.0, _CLIMB_M]))
        return self._centre_m + path_m @ self._terminal_R_path.T

    def _outline(self, run_s: np.ndarray) -> np.ndarray:
        """The path seen from above, at a size of 1."""
        name, rate_rad_s = self._scenario.motion, self._scenario.speed_m_s / self._size_m
        if name == "rail":
            # A triangle wave with rounded ends: the set speed holds along most of the rail.
            along = np.arcsin(0.995 * np.sin(rate_rad_s * run_s * np.pi / 2)) * 2 / np.pi
            return np.c_[along, np.zeros_like(along)]
        if name not in SHAPES:
            return np.zeros((len(run_s), 2))
        speed, accel = _PEAKS[name]
        phase = run_s * min(rate_rad_s / speed, np.sqrt(_MAX_ACCEL_M_S2 / (accel * self._size_m)))
        if name == "circle":
            return np.c_[np.cos(phase), np.sin(phase)]
        if name == "eight":
            return np.c_[np.sin(phase), np.sin(2 * phase) / 2]
        side, along = np.divmod(phase / (np.pi / 2), 1.0)
        start, end = (_SQUARE_CORNERS[(side.astype(int) + step) % 4] for step in (0, 1))
        return start + (end - start) * _smoothstep(along)[:, None]

    def _yaw_rad(self, script_s: np.ndarray) -> np.ndarray:
        if self._scenario.motion == "turntable":
            return self._scenario.turn_rate_rad_s * _ramped(script_s)
        if self._scenario.motion in SHAPES:
            return _YAW_SWING_RAD * np.sin(_YAW_SWING_RAD_S * self._run_s(script_s))
        return np.zeros_like(script_s)


def _smoothstep(x: np.ndarray) -> np.ndarray:
    """From 0 to 1 with three continuous derivatives, so that a quadrotor's turn rate has no steps."""
    x = np.clip(x, 0.0, 1.0)
    return (x * x) ** 2 * (35 + x * (-84 + x * (70 - 20 * x)))


def _ramped(script_s: np.ndarray) -> np.ndarray:
    """A clock that stands until 0 and then gathers speed: the integral of `_smoothstep`."""
    x = np.clip(script_s / _RAMP_S, 0.0, 1.0)
    gathering = (x * x) ** 2 * x * (7 + x * (-14 + x * (10 - 2.5 * x)))
    return _RAMP_S * gathering + np.maximum(script_s - _RAMP_S, 0.0)


def _attitude(thrust: np.ndarray, yaw_rad: np.ndarray) -> np.ndarray:
    """Rotations whose z lies along the thrust and whose x points along the yaw."""
    z = thrust / np.linalg.norm(thrust, axis=1, keepdims=True)
    x = np.c_[np.cos(yaw_rad), np.sin(yaw_rad), np.zeros_like(yaw_rad)]
    x[:, 2] = -np.sum(x * z, axis=1) / z[:, 2]
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    return np.stack([x, np.cross(z, x), z], axis=2)
