"""The vehicle's sensors: a MEMS IMU, a barometer and a rangefinder, along any motion."""

import numpy as np
from scipy.spatial.transform import Rotation

from marvel.constants import GRAVITY_M_S2
from marvel.rig import Placement
from marvel.simulation.poses import Motion, to_placement
from marvel.simulation.scene import GROUND_Z_M

_MAX_LEVER_M = 0.2
_STEP_S = 0.002  # of the finite differences

# Three axes of the gyro in rad/s, then three of the accelerometer in m/s^2.
_NOISE_DENSITY = np.repeat([2e-4, 2e-3], 3)
_BIAS_RMS = np.repeat([0.01, 0.08], 3)
_BIAS_WALK = np.repeat([2e-5, 1e-3], 3)
_SHAKE_DENSITY = np.repeat([5e-4, 1e-2], 3)
_ROTOR_TONES_RMS = np.repeat([0.007, 0.15], 3)
_ROTORS = 4
_ROTOR_LINEWIDTH_HZ = 10.0

_SEA_LEVEL_PA, _ATMOSPHERE_M, _PRESSURE_EXPONENT = 101_325.0, 44_330.8, 5.25588
_BARO_NOISE_M = 0.15
_BARO_WALK_M_SQRT_S = 0.01
_RANGEFINDER_NOISE_M = 0.02
_RANGEFINDER_MIN_COS_TILT = 0.5


def random_lever_m(rng: np.random.Generator) -> np.ndarray:
    """A point drawn evenly from the ball in which the IMU may sit."""
    direction = rng.normal(size=3)
    return direction / np.linalg.norm(direction) * _MAX_LEVER_M * rng.random() ** (1 / 3)


def random_mount(rng: np.random.Generator) -> Placement:
    return to_placement(random_lever_m(rng), Rotation.from_quat(rng.normal(size=4)))


class SampleClock:
    """Hands out each sample time of a sensor once."""

    def __init__(self, rate_hz: float) -> None:
        self.rate_hz = rate_hz
        self._next = 0

    def due(self, until_s: float) -> np.ndarray:
        first = self._next
        self._next = max(first, int(np.floor(until_s * self.rate_hz + 1e-3)) + 1)
        return np.arange(first, self._next) / self.rate_hz


class Imu:
    """White noise, wandering biases, and the rotors' vibration, which aliases as it is sampled."""

    def __init__(self, rate_hz: float, vibration: float, rng: np.random.Generator) -> None:
        self._clock = SampleClock(rate_hz)
        self._vibration = vibration
        self._rng = rng
        self.bias = rng.normal(0, _BIAS_RMS)
        self._rotors_hz = rng.uniform(60, 110, _ROTORS)
        self._rotor_phases_rad = rng.uniform(0, 2 * np.pi, _ROTORS)
        coupling = np.exp(2j * np.pi * rng.random((_ROTORS, 6)))
        self._rotor_gains = coupling * _ROTOR_TONES_RMS * np.sqrt(2 / _ROTORS)

    def sample(self, until_s: float, imu_motion: Motion) -> np.ndarray:
        """Rows of elapsed time, gyro and specific force since the last call."""
        elapsed_s = self._clock.due(until_s)
        if not len(elapsed_s):
            return np.empty((0, 7))
        return np.c_[elapsed_s, _ideal_imu(elapsed_s, imu_motion) + self._errors(len(elapsed_s))]

    def _errors(self, count: int) -> np.ndarray:
        step_s = 1 / self._clock.rate_hz
        walk, white, jitter = np.split(self._rng.normal(size=(count, 12 + _ROTORS)), [6, 12], axis=1)
        biases = self.bias + np.cumsum(walk * _BIAS_WALK * np.sqrt(step_s), axis=0)
        turns_rad = 2 * np.pi * self._rotors_hz * step_s
        turns_rad = turns_rad + jitter * np.sqrt(2 * np.pi * _ROTOR_LINEWIDTH_HZ * step_s)
        phases_rad = self._rotor_phases_rad + np.cumsum(turns_rad, axis=0)
        self.bias, self._rotor_phases_rad = biases[-1], phases_rad[-1] % (2 * np.pi)
        density = np.hypot(_NOISE_DENSITY, self._vibration * _SHAKE_DENSITY)
        tones = (np.exp(1j * phases_rad) @ self._rotor_gains).real
        return biases + white * density / np.sqrt(step_s) + self._vibration * tones


def _ideal_imu(elapsed_s: np.ndarray, imu_motion: Motion) -> np.ndarray:
    poses = imu_motion(np.add.outer([-_STEP_S, 0.0, _STEP_S], elapsed_s).ravel())
    before_m, now_m, after_m = poses.position_m.reshape(3, -1, 3)
    before, now, after = poses.rotation.reshape(3, -1, 3, 3)
    force = (before_m - 2 * now_m + after_m) / _STEP_S**2 + [0.0, 0.0, GRAVITY_M_S2]
    skew = now.transpose(0, 2, 1) @ (after - before) / (2 * _STEP_S)
    return np.c_[skew[:, [2, 0, 1], [1, 2, 0]], np.einsum("nji,nj->ni", now, force)]


def pressure_pa(altitude_m: np.ndarray) -> np.ndarray:
    """In the standard atmosphere."""
    return _SEA_LEVEL_PA * (1 - altitude_m / _ATMOSPHERE_M) ** _PRESSURE_EXPONENT


def altitude_m(pressure_pa: np.ndarray) -> np.ndarray:
    return _ATMOSPHERE_M * (1 - (pressure_pa / _SEA_LEVEL_PA) ** (1 / _PRESSURE_EXPONENT))


class Barometer:
    """The standard atmosphere at a site of unknown altitude, with noise and a slow drift."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._clock = SampleClock(10.0)
        self._rng = rng
        self._altitude_m = rng.uniform(0, 500)

    def sample(self, until_s: float, imu_motion: Motion) -> np.ndarray:
        """Rows of elapsed time and pressure since the last call."""
        elapsed_s = self._clock.due(until_s)
        if not len(elapsed_s):
            return np.empty((0, 2))
        walk, white = self._rng.normal(size=(len(elapsed_s), 2)).T
        drifted_m = self._altitude_m + np.cumsum(walk) * _BARO_WALK_M_SQRT_S / np.sqrt(self._clock.rate_hz)
        self._altitude_m = drifted_m[-1]
        read_m = drifted_m + imu_motion(elapsed_s).position_m[:, 2] + white * _BARO_NOISE_M
        return np.c_[elapsed_s, pressure_pa(read_m)]


class Rangefinder:
    """Looks along the tags' -z axis from their centre. It gets no return when tilted far."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._clock = SampleClock(20.0)
        self._rng = rng

    def sample(self, until_s: float, tags_motion: Motion) -> np.ndarray:
        """Rows of elapsed time and distance since the last call."""
        elapsed_s = self._clock.due(until_s)
        if not len(elapsed_s):
            return np.empty((0, 2))
        poses = tags_motion(elapsed_s)
        cos_tilt = poses.rotation[:, 2, 2]
        seen = cos_tilt > _RANGEFINDER_MIN_COS_TILT
        distance_m = (poses.position_m[seen, 2] - GROUND_Z_M) / cos_tilt[seen]
        noise_m = self._rng.normal(0, _RANGEFINDER_NOISE_M, len(distance_m))
        return np.c_[elapsed_s[seen], np.maximum(distance_m + noise_m, 0.0)]
