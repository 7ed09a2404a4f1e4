"""What the barometer and the rangefinder share: each reads the height, up to an offset that may jump."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from marvel.estimation.parameters import Gated
from marvel.estimation.sensors.sensor import Builtin
from marvel.estimation.series import Series
from marvel.estimation.state import CLIMB, HEIGHT, Belief
from marvel.estimation.step import Step, linear

# The noise is stated for this long. Faster samples are not independent: sensors filter, or repeat.
_STATED_OVER_S = 0.1
_SILENT_S = 1.0
_ANY_OFFSET_M = 30.0
_GATE = Gated(robust_sigmas=2.5, gate_sigmas=5.0)
# A run of equal readings this unlikely, going by the last so many changes, is a stuck sensor.
_STUCK_PROBABILITY, _CHANGES_AVERAGED = 1e-4, 100


class Reading(NamedTuple):
    age_s: float  # at the step's end
    height_m: float  # plus the offset
    sigma_m: float


@dataclass
class _Memory:
    has_offset: bool = False
    heard_s: float = -np.inf
    last_m: float = np.nan
    repeats: int = 0
    change_share: float = 0.0  # how often a sample differs from the one before
    samples: int = 0


class HeightSource(Builtin):
    series: Series
    offset: slice  # the persistent state that adds to the height in a reading
    jumps: list[int]  # that it may make
    _reading: Reading | None = None  # of the step under way

    def setup(self) -> None:
        self.memory = _Memory()

    def read(self, step: Step, times_s: np.ndarray, samples_m: np.ndarray) -> Reading | None:
        raise NotImplementedError

    def add_to_row(self, row: np.ndarray, step: Step) -> None:
        """Enter the other states that add to a reading."""

    def is_sound(self, t_s: float) -> bool:
        """Whether it holds the height well enough to fly on."""
        return t_s - self.memory.heard_s < _SILENT_S

    def is_fitted(self, t_s: float) -> bool:
        return t_s - self.series.newest_s < _SILENT_S

    def predict(self, step: Step, observation: None) -> None:
        times_s, rows = self.series.within(step.since_s, step.t_s)
        self._reading = None
        if len(times_s):
            self._count_repeats(rows[:, 0].tolist())
            if not self._is_stuck(step.t_s):
                self._reading = self.read(step, times_s, rows[:, 0])
        step.odds[self.jumps] *= self.memory.has_offset
        if self._reading:
            if not self.memory.has_offset:
                step.reset(self.offset, self._reading.height_m - step.carried.vector[HEIGHT], _ANY_OFFSET_M)
            self.memory.heard_s, self.memory.has_offset = step.t_s, True

    def observe(self, step: Step, observation: None) -> bool:
        if reading := self._reading:
            row = np.zeros(len(step.shift))
            row[HEIGHT], row[CLIMB], row[self.offset] = 1, -reading.age_s, 1
            self.add_to_row(row, step)
            step.add(
                linear(row[None], reading.height_m), reading.sigma_m, _GATE, [f"{self.name}.noise_scale"]
            )
        return False

    def averaged(self, sigma_m: float, step: Step, count: int) -> float:
        """The noise of the mean of a step's `count` samples, which stand for the time since the last."""
        covered_s = max(step.dt_s, min(step.t_s - self.memory.heard_s, _STATED_OVER_S))
        scale = self.params.noise_scale * self.level("noise_scale")
        return scale * sigma_m / min(covered_s / _STATED_OVER_S, count) ** 0.5

    def inherit(self, memory: _Memory) -> None:
        self.memory.has_offset = memory.has_offset

    def advice(self, belief: Belief) -> list[str]:
        return [f"the {self.name} is stuck"] * self._is_stuck(belief.t_s)

    @property
    def _stands_still(self) -> bool:
        """Whether the samples have stood still for longer than their noise and resolution explain."""
        memory = self.memory
        return (
            memory.repeats > 2 and (1 - min(memory.change_share, 0.9)) ** memory.repeats < _STUCK_PROBABILITY
        )

    def _is_stuck(self, t_s: float) -> bool:
        """At rest, a coarse sensor may well stand still."""
        imu, limits = self.context.onboard.imu, self.context.settings.zero_velocity
        return self._stands_still and imu.quiet_gyro(t_s, limits) is None

    def _count_repeats(self, samples_m: list[float]) -> None:
        memory = self.memory
        for sample_m in samples_m:
            changed, memory.last_m = sample_m != memory.last_m, sample_m
            if changed and not self._stands_still:
                # A run counts once it has ended, so that a stuck sensor does not teach that it is coarse.
                run = memory.repeats + 1
                memory.samples = min(memory.samples + run, max(_CHANGES_AVERAGED, run))
                memory.change_share += (1 - run * memory.change_share) / memory.samples
            elif changed:
                memory.change_share /= 2
            memory.repeats = 0 if changed else memory.repeats + 1
