"""WINS and CWISE by what they measure: the bearing of an access point, from three antennas on the vehicle.

The channel estimates are synthesised in the flight's own scene, with the access point where the terminal is.
Each system's bearing is fused with the IMU by the sensor that docs/sensors.md gives as its example.
"""

import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter
from scipy.spatial.transform import Rotation

from benchmarks.accuracy.baselines import NEVER_LOST, build_estimator
from benchmarks.accuracy.samples import Samples
from marvel.constants import GRAVITY_M_S2, LIGHT_M_S
from marvel.messages import Observation, State
from marvel.rig import Rig
from marvel.simulation.scenario import Scenario
from marvel.simulation.scene import Scene
from marvel.simulation.simulation import Simulation

# As an Intel 5300 reports them: 30 subcarriers across 40 MHz.
CARRIER_HZ, SUBCARRIERS_HZ = 5.32e9, 1.25e6 * (np.arange(30) - 14.5)
SPACING_M = LIGHT_M_S / CARRIER_HZ / 2
AXIS = np.array([1.0, 0.0, 0.0])  # of the array, on the airframe
SNR_DB, PHASE_ERROR_DEG, TIMING_ERROR_S = 25.0, 3.0, 50e-9
PACKETS_PER_SWEEP = 5
# Each system's noise and lasting error of the cosine: as its bearings show them on the tuning seeds.
ERRORS = {"wins": (0.012, 0.007), "cwise": (0.01, 0.012)}

_COSINES, _DELAYS_S = np.linspace(-1, 1, 101), np.arange(-100e-9, 300e-9, 5e-9)
_SMOOTHED = (2, 15)  # antennas and subcarriers in each of MUSIC's subarrays
_STANDING_S = 5.0
_CALIBRATED = {
    "start": {"gyro_bias_rad_s": 2e-4, "accel_bias_m_s2": 0.005, "surveyed_rad": 0.001, "surveyed_m_s": 0.01},
    "imu": {"gyro_scale_error_sqrt_s": 1e-5},
}
_PATHS, _STRONG_SHARE = 5, 0.5


def channels(
    scene: Scene, antennas_m: np.ndarray, errors: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """(packets, antennas, subcarriers), from (packets, antennas, 3). Each has its own timing and phase."""
    point_m = np.zeros((1, 3))
    sources_m = np.vstack(
        [
            point_m,
            *(each.image(point_m) for each in scene.mirrors),
            *(each.position_m for each in scene.scatterers),
        ]
    )
    lengths_m = np.linalg.norm(antennas_m[..., None, :] - sources_m, axis=-1)
    gains = np.array([1.0, *(each.gain for each in (*scene.mirrors, *scene.scatterers))]) * np.ones_like(
        lengths_m
    )
    mirrored = 1 + len(scene.mirrors)
    gains[..., :mirrored] *= lengths_m[..., :1] / lengths_m[..., :mirrored]
    lengths_m[..., mirrored:] += np.linalg.norm(sources_m[mirrored:], axis=1)
    paths = np.exp(-2j * np.pi / LIGHT_M_S * lengths_m[..., None] * (CARRIER_HZ + SUBCARRIERS_HZ))
    # The receiver times each packet by its first path, and not exactly.
    late_s = rng.uniform(0, TIMING_ERROR_S, len(paths)) - lengths_m[:, 1, 0] / LIGHT_M_S
    timing = np.exp(2j * np.pi * (rng.random((len(paths), 1)) - np.outer(late_s, SUBCARRIERS_HZ)))
    clean = (gains[..., None] * paths).sum(axis=2) * timing[:, None] * errors[:, None]
    return clean + rng.normal(0, 10 ** (-SNR_DB / 20) / 2**0.5, (*clean.shape, 2)).view(complex)[..., 0]


def cwise(packets: np.ndarray) -> float:
    """The phase between neighbouring antennas, with no regard for multipath."""
    return float(np.angle(np.sum(packets[:, 1:] * packets[:, :-1].conj())) / np.pi)


def wins(packets: np.ndarray) -> float:
    """MUSIC in angle and delay on each packet, and the earliest strong path. The packets' median counts."""
    return float(np.median([_direct_cosine(packet) for packet in packets]))


def _direct_cosine(packet: np.ndarray) -> float:
    snapshots = sliding_window_view(packet, _SMOOTHED).reshape(-1, np.prod(_SMOOTHED))
    strengths, vectors = np.linalg.eigh(snapshots.T @ snapshots.conj())
    above_noise = strengths[-_PATHS:] > 10 * np.median(strengths)
    signal = vectors[:, -_PATHS:][:, above_noise].T.conj().reshape(-1, *_SMOOTHED)
    by_angle, by_delay = _steering()
    within = (np.abs(by_angle @ signal @ by_delay) ** 2).sum(axis=0)
    beam = np.abs(
        np.exp(-1j * np.pi * np.outer(_COSINES, range(3))) @ packet @ _delays(len(SUBCARRIERS_HZ)).conj()
    )
    peaks = (within == maximum_filter(within, 3)) & (within > 0.9 * within.max())
    angles, delays = np.nonzero(peaks & (beam >= _STRONG_SHARE * beam[peaks].max()))
    angle, delay = angles[delays.argmin()], delays.min()
    if not 0 < angle < len(_COSINES) - 1:
        return float(_COSINES[angle])
    left, middle, right = within[angle - 1 : angle + 2, delay]
    return float(
        _COSINES[angle] + np.diff(_COSINES[:2])[0] * (left - right) / (2 * (left - 2 * middle + right))
    )


@cache
def _delays(subcarriers: int) -> np.ndarray:
    return np.exp(-2j * np.pi * np.outer(SUBCARRIERS_HZ[:subcarriers], _DELAYS_S))


@cache
def _steering() -> tuple[np.ndarray, np.ndarray]:
    return np.exp(1j * np.pi * np.outer(_COSINES, range(_SMOOTHED[0]))), _delays(_SMOOTHED[1])


def bearings(method: str, samples: Samples, seed: int) -> list[Observation]:
    """One for each sweep."""
    simulation, rng = samples.simulation, np.random.default_rng([seed, 5300])
    errors = np.exp(1j * np.radians(rng.normal(0, PHASE_ERROR_DEG, 3)))
    spread_s = simulation.rig.sweep_s * ((np.arange(PACKETS_PER_SWEEP) + 0.5) / PACKETS_PER_SWEEP - 0.5)
    found = []
    for tick in samples.ticks:
        epoch_s = tick.imu.t_s - simulation.rig.sweep_s / 2
        poses = simulation.motion(epoch_s - simulation.rig.radio_start_s + spread_s)
        along_m = SPACING_M * np.array([-1, 0, 1])[:, None] * (poses.rotation @ AXIS)[:, None]
        packets = channels(simulation.radio.scene, poses.position_m[:, None] + along_m, errors, rng)
        cosine = wins(packets) if method == "wins" else cwise(packets)
        found.append(Observation(tick.imu.t_s, "wifi", epoch_s, np.array([cosine])))
    return found


def fly(method: str, samples: Samples, seed: int) -> list[State]:
    """From a surveyed start, with a calibrated IMU, the barometer and no backscatter."""
    rig = samples.simulation.surveyed_rig()
    assert rig.extrinsic
    params = {
        "axis": Rotation.from_quat(rig.extrinsic.quat_xyzw).apply(AXIS).tolist(),
        "centre_m": rig.extrinsic.position_m,
        **dict(zip(("noise", "multipath"), ERRORS[method], strict=True)),
    }
    sensors = {"wifi": {"type": _manuals_sensor(), "params": params}}
    estimator, states = build_estimator("tight", rig, sensors=sensors, **_CALIBRATED, **NEVER_LOST), []
    gyro_rad_s, accel_m_s2 = _biases_at_rest(rig, seed)
    for tick, bearing in zip(samples.ticks, bearings(method, samples, seed), strict=True):
        estimator.add_baro(tick.baro)
        imu = replace(
            tick.imu, gyro_rad_s=tick.imu.gyro_rad_s - gyro_rad_s, accel_m_s2=tick.imu.accel_m_s2 - accel_m_s2
        )
        states += estimator.add_imu(imu)
        estimator.add_observation(bearing)
    return states


def _biases_at_rest(rig: Rig, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """As the same IMU shows them, standing on a surveyed spot. A bearing alone cannot find them in time."""
    standing = Simulation(rig, Scenario(seed=seed, motion="still", handheld_s=0, vibration=0))
    samples, start = standing.vehicle.imu(_STANDING_S), standing.surveyed_rig().start
    assert start
    gravity_m_s2 = Rotation.from_quat(start.quat_xyzw).inv().apply([0, 0, GRAVITY_M_S2])
    return samples.gyro_rad_s.mean(axis=0), samples.accel_m_s2.mean(axis=0) - gravity_m_s2


@cache
def _manuals_sensor() -> type:
    page = (Path(__file__).parents[2] / "docs" / "sensors.md").read_text(encoding="utf-8")
    names = {"__name__": __name__}
    exec(re.findall(r"# bearing\.py\n(.*?)```", page, re.DOTALL)[0], names)
    return names["Bearing"]
