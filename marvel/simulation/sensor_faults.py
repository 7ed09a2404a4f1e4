"""Faults of the IMU, the barometer and the rangefinder, applied to synthesised and real samples alike."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from marvel.constants import GRAVITY_M_S2
from marvel.simulation.poses import Motion
from marvel.simulation.scenario import Fault
from marvel.simulation.seeds import stream
from marvel.simulation.sensors import altitude_m, pressure_pa
from marvel.simulation.wander import Wander

Rotors = Callable[[np.ndarray], np.ndarray]  # whether they turn, at each elapsed time

_GUST_S = 3.0

_TONE_HZ = 200.0
_ACCEL_LIMIT_M_S2 = 4 * GRAVITY_M_S2
_INNER_RATE_HZ = 4000.0  # at which the accelerometer samples, before it averages down
_VIBRATION_PER_SIZE = np.repeat([0.05, 1.0], 3)  # rms at 100 Hz: rad/s, then m/s^2
_GYRO_BIAS_PER_SIZE = np.radians([12.0, -4.0, 3.0]) / 12

# Rotor wash, shaped after two real flights. Shares are of the fault's size.
_SPIN_UP_S = 0.2
_BUILD_UP_S = 15.0
_DIP_SHARE, _DIP_HEIGHT_M = 0.35, 0.1
_SURGE_SHARE, _SURGE_HEIGHT_M = 0.6, 0.6
_BUFFET_SHARE, _BUFFET_S = 0.07, 0.5
_DRIFT_SHARE, _DRIFT_S = 0.15, 10.0
_LEFT_OVER_SHARE = 0.1
_GROUND_EFFECT_HEIGHT_M = 0.5


@dataclass(frozen=True)
class Airframe:
    """What the faults need to know of the vehicle."""

    motion: Motion
    rotors: Rotors
    rest_z_m: float  # of the tags, when it stands on the ground
    imu_R_tags: np.ndarray
    imu_rate_hz: float


class SensorFault:
    """One fault. Each method alters a sensor's rows, elapsed time first, in place and in rising time."""

    def __init__(self, fault: Fault, airframe: Airframe, seed: int, number: int) -> None:
        self._fault, self._airframe = fault, airframe
        self._size = fault.size_or_default
        self._rng = stream(seed, f"{fault.kind} {number}")
        self._gusts = Wander(_GUST_S, self._rng)
        self._buffeting = Wander(_BUFFET_S, stream(seed, f"buffeting {number}"))
        self._drift = Wander(_DRIFT_S, stream(seed, f"drift {number}"))
        self._left_over = self._rng.uniform(-_LEFT_OVER_SHARE, _LEFT_OVER_SHARE)
        self._spin = self._turned_s = self._spin_at_s = 0.0
        self._held: float | None = None

    def imu(self, rows: np.ndarray) -> None:
        active = self._fault.during(rows[:, 0])
        match self._fault.kind:
            case "gyro_bias":
                rows[active, 1:4] += self._size * _GYRO_BIAS_PER_SIZE
            case "vibration":
                rms = self._size * _VIBRATION_PER_SIZE * np.sqrt(self._airframe.imu_rate_hz / 100)
                rows[active, 1:] += self._rng.normal(0, rms, (active.sum(), 6))
            case "clipping":
                rows[active, 4:] = self._clipped(rows[active, 0], rows[active, 4:])

    def barometer(self, rows: np.ndarray) -> None:
        elapsed_s = rows[:, 0]
        match self._fault.kind:
            case "stuck_barometer":
                self._stick(rows)
            case "pressure_step":
                edges_s = np.array([[self._fault.start_s], [self._fault.end_s]])
                risen, fallen = np.clip((elapsed_s - edges_s) / max(self._fault.ramp_s, 1e-9), 0.0, 1.0)
                rows[:, 1] += self._size * (risen - fallen)
            case "gusts":
                self._misread(rows, self._gusts(elapsed_s) * self._fault.during(elapsed_s))
            case "ground_effect":
                near = np.exp(-self._clearance_m(elapsed_s) / _GROUND_EFFECT_HEIGHT_M)
                spin, _ = self._spin_up(elapsed_s)
                self._misread(rows, spin * near * (2 * _BUFFET_SHARE * self._buffeting(elapsed_s) - 1))
            case "rotor_wash":
                self._misread(rows, self._wash(elapsed_s))

    def rangefinder(self, rows: np.ndarray) -> None:
        match self._fault.kind:
            case "stuck_rangefinder":
                self._stick(rows)
            case "table":
                cos_tilt = self._airframe.motion(rows[:, 0]).rotation[:, 2, 2]
                nearer_m = self._size * self._fault.during(rows[:, 0]) / cos_tilt
                rows[:, 1] = np.maximum(rows[:, 1] - nearer_m, 0.0)

    def _clipped(self, elapsed_s: np.ndarray, accel_m_s2: np.ndarray) -> np.ndarray:
        """On the airframe's axes, as in a chip mounted square. A slanted one would hardly clip."""
        rate_hz, imu_R_tags = self._airframe.imu_rate_hz, self._airframe.imu_R_tags
        count = max(1, round(_INNER_RATE_HZ / rate_hz))
        inner_s = np.add.outer(elapsed_s, (np.arange(count) + 0.5) / (count * rate_hz))
        tone_m_s2 = self._size * np.sin(2 * np.pi * _TONE_HZ * inner_s)
        felt_m_s2 = (accel_m_s2 @ imu_R_tags)[:, None] + tone_m_s2[..., None] * [0.0, 0.0, 1.0]
        return felt_m_s2.clip(-_ACCEL_LIMIT_M_S2, _ACCEL_LIMIT_M_S2).mean(axis=1) @ imu_R_tags.T

    def _misread(self, rows: np.ndarray, share: np.ndarray) -> None:
        """Make the barometer read high by a share of the fault's size."""
        rows[:, 1] = pressure_pa(altitude_m(rows[:, 1]) + self._size * share)

    def _stick(self, rows: np.ndarray) -> None:
        active = self._fault.during(rows[:, 0])
        if active.any():
            self._held = rows[active, 1][0] if self._held is None else self._held
            rows[active, 1] = self._held

    def _wash(self, elapsed_s: np.ndarray) -> np.ndarray:
        """Low on the ground, a surge just above it, and then ever higher for as long as the rotors turn."""
        clearance_m = self._clearance_m(elapsed_s)
        spin, turned_s = self._spin_up(elapsed_s)
        built_up = 1 - np.exp(-turned_s / _BUILD_UP_S)
        aloft = built_up * (1 + _DRIFT_SHARE * self._drift(elapsed_s))
        aloft += _SURGE_SHARE * np.exp(-((clearance_m / _SURGE_HEIGHT_M) ** 2))
        grounded = np.exp(-clearance_m / _DIP_HEIGHT_M)
        turning = (1 - grounded) * aloft - grounded * _DIP_SHARE + _BUFFET_SHARE * self._buffeting(elapsed_s)
        return spin * turning + (1 - spin) * built_up * self._left_over

    def _spin_up(self, elapsed_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rotors' speed from 0 to 1, and how long they have turned in all."""
        powered = self._fault.during(elapsed_s) & self._airframe.rotors(elapsed_s)
        spin, turned_s = np.empty((2, len(elapsed_s)))
        for row, time_s in enumerate(elapsed_s):
            step_s, self._spin_at_s = time_s - self._spin_at_s, time_s
            self._spin += (powered[row] - self._spin) * (1 - np.exp(-step_s / _SPIN_UP_S))
            self._turned_s += powered[row] * step_s
            spin[row], turned_s[row] = self._spin, self._turned_s
        return spin, turned_s

    def _clearance_m(self, elapsed_s: np.ndarray) -> np.ndarray:
        return np.maximum(self._airframe.motion(elapsed_s).position_m[:, 2] - self._airframe.rest_z_m, 0.0)
