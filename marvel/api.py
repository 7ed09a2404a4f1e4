"""The radio front end and the estimator on arrays, with no graph and no Ray. See docs/api.md."""

import math
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from marvel.errors import InputError
from marvel.estimation import retired
from marvel.estimation.estimator import MAX_CLOCK_GAP_S, Estimator
from marvel.estimation.sensors.sensor import Sensor
from marvel.estimation.settings import Settings
from marvel.messages import (
    BaroBatch,
    Fix,
    ImuBatch,
    IqSweep,
    Observation,
    RangefinderBatch,
    Ranges,
    State,
    Status,
)
from marvel.radio.front_end import FrontEnd
from marvel.radio.waveform import require_rate
from marvel.rig import Rig
from marvel.sources import Auto

__all__ = ["Fix", "Observation", "Ranges", "Rig", "Sensor", "State", "Status", "estimate", "measure"]


def measure(
    rig: Rig, samples: ArrayLike, sample_rate_hz: float, *, centre_hz: float | None = None
) -> list[Fix]:
    """What the radio measured in each whole sweep.

    `samples` may begin anywhere. They are complex (samples, antennas), or I and Q as signed integers or
    floats (samples, antennas, 2). They are read a sweep at a time, so a memory map may be of any length.
    `centre_hz` is for receivers that stayed on one frequency and took the whole band.
    """
    samples, antennas = np.asarray(samples), len(rig.rx_antennas_m)
    layout = (antennas,) if samples.dtype.kind == "c" else (antennas, 2)
    if samples.shape[1:] != layout or samples.dtype.kind not in "cfi":
        raise InputError(
            f"samples is {samples.dtype} {samples.shape}, but the rig needs complex (samples, {antennas}),"
            f" or signed I and Q (samples, {antennas}, 2)"
        )
    per_slot = sample_rate_hz * rig.chirp.slot_s
    if not rig.chirp.bandwidth_hz <= sample_rate_hz < math.inf or abs(per_slot - round(per_slot)) > 1e-3:
        raise InputError(
            f"sample_rate_hz is {sample_rate_hz:g}: it must be at least the chirp's bandwidth, and put a"
            f" whole number of samples in a slot of {rig.chirp.slot_s:g} s"
        )
    if centre_hz is not None:
        require_rate(rig, sample_rate_hz, centre_hz)
    front_end = FrontEnd(rig)
    fixes = list(front_end.from_stream(_blocks(rig, samples, sample_rate_hz, centre_hz)))
    for warning in front_end.synchroniser.take_warnings():
        warnings.warn(warning, stacklevel=2)
    return fixes


def estimate(
    rig: Rig,
    fixes: Iterable[Fix | Ranges | Observation],
    imu: ArrayLike,
    *,
    baro: ArrayLike = (),
    rangefinder: ArrayLike = (),
    **settings: Any,
) -> list[State]:
    """The states that a flight would have published: none depends on anything later than itself.

    Each sensor has a row per sample, which starts with its time [s]. Then `imu` has gyro xyz [rad/s] and
    specific force xyz [m/s^2]; `baro`, pressure [Pa]; and `rangefinder`, the distance to the ground [m].
    `settings` are the parameters of the `estimator` node, such as `method`.
    """
    if isinstance(rig.radio_start_s, Auto):
        raise InputError("radio_start_s is auto, which only a replay finds: give what `marvel check` prints")
    observations = sorted(fixes, key=lambda fix: fix.t_s)
    with_ranges = any(isinstance(each, Ranges) for each in observations)
    chosen = Settings(**settings)
    if unused := retired.notice(chosen):
        warnings.warn(unused, stacklevel=2)
    estimator = Estimator(rig, chosen, with_ranges=with_ranges)
    fix_times_s = np.array([fix.t_s for fix in observations])
    imu_rows = _rows("imu", imu, 7)
    _check_imu(imu_rows)
    heights = {"baro": _rows("baro", baro, 2), "rangefinder": _rows("rangefinder", rangefinder, 2)}
    for name, times_s in {
        "fixes": fix_times_s,
        **{name: rows[:, 0] for name, rows in heights.items()},
    }.items():
        _check_clock(name, times_s, imu_rows[:, 0])
    if len(heights["baro"]) and not 3e4 < np.median(heights["baro"][:, 1]) < 1.2e5:
        raise InputError("baro: this is no air pressure in Pa; if it is in hPa, multiply it by 100")

    # As in a replay, the sensors come in batches that end with the sweeps, each ahead of that sweep's fix.
    first, last = np.floor((imu_rows[[0, -1], 0] - rig.radio_start_s) / rig.sweep_s).astype(int)
    ends_s = np.union1d([rig.sweep_end_s(index) for index in range(first, last + 1)], fix_times_s)
    tables = (imu_rows, *heights.values())
    batches = (np.split(rows, np.searchsorted(rows[:, 0], ends_s, side="right")) for rows in tables)
    states: list[State] = []
    observations.reverse()
    for end_s, inertial, pressure, distance in zip(ends_s.tolist(), *batches, strict=False):
        estimator.add_baro(BaroBatch(end_s, *pressure.T))
        estimator.add_rangefinder(RangefinderBatch(end_s, *distance.T))
        states += estimator.add_imu(ImuBatch(end_s, inertial[:, 0], inertial[:, 1:4], inertial[:, 4:]))
        while observations and observations[-1].t_s <= end_s:
            fix = observations.pop()
            if isinstance(fix, Ranges):
                estimator.add_ranges(fix)
            elif isinstance(fix, Observation):
                estimator.add_observation(fix)
            else:
                estimator.add_fix(fix)
    return states


def _blocks(rig: Rig, samples: np.ndarray, rate_hz: float, centre_hz: float | None) -> Iterator[IqSweep]:
    per_sweep = round(rate_hz * rig.chirp.slot_s) * rig.slots
    for index in range(len(samples) // per_sweep):
        pairs = _as_pairs(samples[index * per_sweep :][:per_sweep])
        slots = pairs.reshape(rig.slots, -1, samples.shape[1], 2)
        slots_ok = np.array([np.isfinite(slot).all() and slot.any() for slot in slots])
        yield IqSweep(rig.sweep_end_s(index), index, rate_hz, slots, slots_ok, centre_hz)


def _as_pairs(samples: np.ndarray) -> np.ndarray:
    """A copy, as I and Q in one of the two types that the receiver takes."""
    if samples.dtype.kind == "c":
        return np.array(samples, np.complex64, order="C").view(np.float32)
    return np.array(samples, np.int16 if np.can_cast(samples.dtype, np.int16) else np.float32, order="C")


def _rows(name: str, table: ArrayLike, columns: int) -> np.ndarray:
    """The finite rows, in rising time."""
    rows = np.asarray(table, float)
    if rows.size and rows.shape[1:] != (columns,):
        raise InputError(
            f"{name} has shape {rows.shape}, but needs (samples, {columns}), with the time first"
        )
    rows = rows.reshape(-1, columns)
    rows = rows[np.isfinite(rows).all(axis=1)]
    return rows[np.argsort(rows[:, 0], kind="stable")]


def _check_imu(rows: np.ndarray) -> None:
    if len(rows) < 2:
        raise InputError("imu needs at least two finite samples")
    steps_s = np.diff(rows[:, 0])
    if not 0 < np.median(steps_s) < 0.1 or steps_s.max() > MAX_CLOCK_GAP_S:
        raise InputError(
            f"imu: samples are typically {np.median(steps_s):.4g} apart, and up to {steps_s.max():.4g}:"
            " give their times in seconds, on one clock"
        )
    if not 4 < (force := np.median(np.linalg.norm(rows[:, 4:], axis=1))) < 40:
        raise InputError(f"imu: the specific force is typically {force:.3g}: give it last, in m/s^2")


def _check_clock(name: str, times_s: np.ndarray, imu_times_s: np.ndarray) -> None:
    if len(times_s) and (times_s[0] > imu_times_s[-1] or times_s[-1] < imu_times_s[0]):
        raise InputError(
            f"{name}: times run from {times_s[0]:.3f} to {times_s[-1]:.3f} s, but the IMU's from"
            f" {imu_times_s[0]:.3f} to {imu_times_s[-1]:.3f} s: put them on one clock"
            + (", with radio_start_s in the rig" if name == "fixes" else "")
        )
