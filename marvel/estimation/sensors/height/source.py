"""What the barometer and the rangefinder share: each reads the height, up to an offset."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from marvel.estimation.sensors.sensor import Builtin
from marvel.estimation.series import Series
from marvel.estimation.state import CLIMB, HEIGHT
from marvel.estimation.step import Step, linear

# The noise is stated for this long. Faster samples are not independent: sensors filter, or repeat.
STATED_OVER_S = 0.1
_CHANGES_AVERAGED = 100


class Reading(NamedTuple):
    age_s: float  # at the step's end
    height_m: float  # of the IMU, plus the offset
    sigma_m: float


@dataclass
class _Memory:
    has_offset: bool = False
    heard_s: float = -np.inf
    last_m: float = np.nan
    repeats: int = 0
    change_share: float = 0.0  # how often a sample differs from the one before
    samples: int = 0
    rejected: int = 0  # readings in a row


class HeightSource(Builtin):
    """`offsets` are the states that add to the height in a reading; the first is the lasting one."""

    series: Series
    offsets: list[int]
    reading: Reading | None = None  # of the step under way

    def setup(self) -> None:
        self.memory = _Memory()

    def read(self, step: Step, times_s: np.ndarray, samples_m: np.ndarray) -> Reading | None:
        raise NotImplementedError

    @property
    def stuck(self) -> bool:
        """Whether the samples have stood still for longer than their noise and resolution explain."""
        memory, limit = self.memory, self.suite.settings.height.stuck_probability
        return memory.repeats > 2 and (1 - min(memory.change_share, 0.9)) ** memory.repeats < limit

    def is_heard(self, t_s: float) -> bool:
        return t_s - self.memory.heard_s < self.suite.settings.height.silent_s

    def is_fitted(self, t_s: float) -> bool:
        return t_s - self.series.newest_s < self.suite.settings.height.silent_s

    def predict(self, step: Step, observation: None) -> None:
        times_s, rows = self.series.within(step.since_s, step.t_s)
        self.reading = None
        if len(times_s):
            self._count_repeats(rows[:, 0].tolist())
            # At rest, a coarse sensor may well stand still.
            if not self.stuck or self.suite.quiet_gyro(step.t_s) is not None:
                self.reading = self.read(step, times_s, rows[:, 0])
        if self.reading:
            self.memory.heard_s = step.t_s
            if not self.memory.has_offset:
                first = slice(self.offsets[0], self.offsets[0] + 1)
                step.reset(
                    first,
                    self.reading.height_m - step.carried.vector[HEIGHT],
                    self.suite.settings.height.new_offset_m,
                )
                self.memory.has_offset = True

    def observe(self, step: Step, observation: None) -> bool:
        if self.reading:
            row = np.zeros((1, len(step.shift)))
            row[0, [HEIGHT, *self.offsets]], row[0, CLIMB] = 1, -self.reading.age_s
            measure = linear(row, self.reading.height_m)
            # The vote has found no fault, yet the estimate will not have it: its offset has been lost.
            if self.memory.rejected >= self.suite.settings.height.rejected_readings:
                step.jump(
                    self.offsets[0],
                    self.suite.settings.height.new_offset_m + abs(measure(step.predicted.point)[0][0]),
                )
            sigmas = step.add(
                measure, self.reading.sigma_m, self.params, [f"{self.name}.{self.noise_parameter}"]
            )
            self.memory.rejected = (self.memory.rejected + 1) * bool(sigmas[0] >= self.params.gate_sigmas)
        return False

    def averaged(self, sigma_m: float, step: Step, count: int) -> float:
        """The noise of the mean of a step's `count` samples, which stand for the time since the last."""
        covered_s = max(step.dt_s, min(step.t_s - self.memory.heard_s, STATED_OVER_S))
        return sigma_m / min(covered_s / STATED_OVER_S, count) ** 0.5

    def inherit(self, memory: _Memory) -> None:
        self.memory.has_offset = memory.has_offset

    def _count_repeats(self, samples_m: list[float]) -> None:
        memory = self.memory
        for sample_m in samples_m:
            changed, memory.last_m = sample_m != memory.last_m, sample_m
            if changed and not self.stuck:
                # A run counts once it has ended, so that a stuck sensor does not teach that it is coarse.
                run = memory.repeats + 1
                memory.samples = min(memory.samples + run, max(_CHANGES_AVERAGED, run))
                memory.change_share += (1 - run * memory.change_share) / memory.samples
            elif changed:
                memory.change_share /= 2
            memory.repeats = 0 if changed else memory.repeats + 1
