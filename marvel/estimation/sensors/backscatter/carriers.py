"""The carriers' ambiguities, and the tag clock that drives them all.

A tag's own phase is constant, so a slip is always whole cycles. Finding them keeps the differences between
the tags, which hold the heading and the bearing.
"""

from dataclasses import dataclass

import numpy as np

from marvel.estimation.sensors.sensor import Builtin
from marvel.estimation.step import Step
from marvel.messages import Fix

_ANY_AMBIGUITY_M, _PHASE_WALK_M_SQRT_S = 10.0, 2e-4
_SLIP_M, _UNSEEN_SLIPS_PER_S, _RELOCK_ODDS = 0.2, 3e-4, 20.0
# When no carrier holds, the range may have moved by any part of a cycle.
_TOGETHER_M, _TOGETHER_PER_S = 0.5, 1e-4
_CLOCK_PPM = 10.0  # the error of the receiver's first figure for the tag clock
# A link's time stamps jitter by less than this. A larger difference from the count of sweeps is real.
_JITTER_S = 0.01


@dataclass
class CarrierMemory:
    offsets_m: np.ndarray  # added to each carrier; NaN until its tag is heard
    lock: np.ndarray
    radio_s: float = np.nan  # by the count of sweeps


class Carriers:
    """A part of the backscatter sensor, which holds its memory."""

    def __init__(self, sensor: Builtin) -> None:
        self._rig, self._walk_ppm_sqrt_s = sensor.context.rig, sensor.params.clock_walk_ppm_sqrt_s
        self._cycle_m = self._rig.carrier_m_per_cycle
        tags = len(self._cycle_m)
        # How far ahead the tag clock is [us], and its rate [ppm]. The ambiguities hold its first phase.
        self.clock = sensor.declare("clock", [1e-3, _CLOCK_PPM], parameters=("", "clock_walk_ppm_sqrt_s"))
        self.ambiguities = sensor.declare(
            "ambiguities_m", [_ANY_AMBIGUITY_M] * tags, walk=_PHASE_WALK_M_SQRT_S
        )
        self._slips = [
            sensor.declare_jump("slip", self.ambiguities.start + tag, _SLIP_M, _UNSEEN_SLIPS_PER_S, cycle_m)
            for tag, cycle_m in enumerate(self._cycle_m)
        ]
        self._together = sensor.declare_jump("relock", self.ambiguities, _TOGETHER_M, _TOGETHER_PER_S)

    def new_memory(self) -> CarrierMemory:
        return CarrierMemory(np.full(len(self._cycle_m), np.nan), np.full(len(self._cycle_m), -1))

    def predict(self, step: Step, fix: Fix | None, memory: CarrierMemory, level: float) -> None:
        dt_s, clock = step.dt_s, self.clock
        # The step by the radio's count of sweeps: at 20 ppm, 1 ms of jitter would be a centimetre.
        before_s, memory.radio_s = (
            memory.radio_s,
            fix.index * self._rig.sweep_s if fix else memory.radio_s + dt_s,
        )
        counted_s = memory.radio_s - before_s
        step.transition[clock.start, clock.start + 1] = (
            counted_s if abs(counted_s - dt_s) < _JITTER_S else dt_s
        )
        walk = np.array([[dt_s**3 / 3, dt_s**2 / 2], [dt_s**2 / 2, dt_s]])
        step.noise[clock, clock] = (level * self._walk_ppm_sqrt_s) ** 2 * walk
        if fix and np.isnan(memory.offsets_m).all():
            step.reset(slice(clock.start + 1, clock.stop), fix.clock_ppm, _CLOCK_PPM)

    def follow(
        self, step: Step, fix: Fix, heard: np.ndarray, misses_m: np.ndarray, memory: CarrierMemory
    ) -> np.ndarray:
        """The offsets to add to the heard carriers. `misses_m` are the predictions less the carriers."""
        offsets_m, cycle_m = memory.offsets_m[heard], self._cycle_m[heard]
        is_new = np.isnan(offsets_m)
        relocked = (fix.lock[heard] != memory.lock[heard]) & ~is_new
        memory.lock[heard], offsets_m[is_new] = fix.lock[heard], misses_m[is_new]
        if relocked.any():
            if (relocked | is_new).all():
                # The IMU may have lost the range to a cycle. Only the differences from one tag can be found.
                first = np.flatnonzero(relocked)[fix.snr_db[heard][relocked].argmax()]
                whole_m = cycle_m[first] * np.round((misses_m[first] - offsets_m[first]) / cycle_m[first])
                offsets_m[first], relocked[first] = offsets_m[first] + whole_m, False
                step.expect(self._together, _RELOCK_ODDS)
            shared_m = np.mean((misses_m - offsets_m)[~relocked & ~is_new])
            offsets_m += relocked * cycle_m * np.round((misses_m - offsets_m - shared_m) / cycle_m)
            for tag in heard[relocked]:
                step.expect(self._slips[tag], _RELOCK_ODDS)
        memory.offsets_m[heard] = offsets_m
        return offsets_m
