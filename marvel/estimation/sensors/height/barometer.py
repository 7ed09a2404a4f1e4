"""The barometer: the height, plus a zero that wanders and jumps, plus gusts."""

import math

import numpy as np

from marvel.estimation.parameters import BarometerParameters
from marvel.estimation.sensors.height.source import HeightSource, Reading
from marvel.estimation.state import Belief
from marvel.estimation.step import Step
from marvel.estimation.window.levels import Habit

# The calmest air and the least noise, as shares of the settings.
_CALM_SHARE, _LEAST_NOISE_SHARE = 0.3, 0.5
# A door, or rotors that start: how far the zero jumps, and how often. A shield makes that rarer.
_SHIFT_M, _SHIFTS_PER_S, _SHIELDED_SHARE = 2.0, 0.01, 0.2
# The air does not settle at once. After a jump it is taken to be this rough, less and less over this time.
_UNSETTLED_M, _UNSETTLED_S = 1.0, 3.0
# Rotor wash is rougher than gusts, and its errors do not return. Between these sizes one becomes the other.
_GUSTY_M, _WASH_M = 0.45, 0.65
_LASTING_SHARE = 0.01  # of a gust's variance
_GUST_FREEDOM = 5.0


class Barometer(HeightSource):
    params: BarometerParameters

    def setup(self) -> None:
        super().setup()
        context, self.series = self.context, self.context.onboard.altitudes_m
        self.offset = self.declare("zero_m", 1.0, lasting=True, parameters=("gust_m",))
        self._gust = self.declare("gust_m", self.params.gust_m, parameters=("gust_m",))
        per_s = _SHIFTS_PER_S * (_SHIELDED_SHARE if context.rig.barometer.shielded else 1)
        self._rate = self.declare("rate_m_s", 1e-3, time_constant_s=_UNSETTLED_S)
        self.jumps = [
            self.declare_jump("shift", self.offset, _SHIFT_M, per_s),
            self.declare_jump("shift", self._rate, _SHIFT_M / _UNSETTLED_S, per_s),  # or it may take seconds
        ]
        context.habits[f"{self.name}.gust_m"] = Habit(_CALM_SHARE**2, _GUST_FREEDOM)
        context.habits[f"{self.name}.noise_scale"] = Habit(_LEAST_NOISE_SHARE**2)

    @property
    def unseen_m2_s(self) -> float:
        """The variance that its zero gains in a time when nothing watches it."""
        return _SHIFTS_PER_S * _SHIFT_M**2 * 2 + self._is_washed * 2 * self._gust_m**2 / self.params.gust_s

    def read(self, step: Step, times_s: np.ndarray, samples_m: np.ndarray) -> Reading:
        count = len(times_s)
        sigma_m = self.averaged(self.context.rig.barometer.noise_m or self.params.noise_m, step, count)
        return Reading(step.t_s - times_s.sum() / count, samples_m.sum() / count, sigma_m)

    def add_to_row(self, row: np.ndarray, step: Step) -> None:
        row[self._gust] = 1

    def predict(self, step: Step, observation: None) -> None:
        shifted_s = max((each.t_s for each in self.found("shift", -np.inf)), default=-np.inf)
        gust_m = max(self._gust_m, _UNSETTLED_M * math.exp(min(shifted_s - step.t_s, 0) / _UNSETTLED_S))
        step.levels = {**step.levels, f"{self.name}.gust_m": (gust_m / self.params.gust_m) ** 2}
        kept = math.exp(-step.dt_s / self.params.gust_s)
        gained_m2 = gust_m**2 * (1 - kept**2)
        lasting = min(max((gust_m - _GUSTY_M) / (_WASH_M - _GUSTY_M), _LASTING_SHARE), 0.9)
        step.decay(self._gust, kept, (1 - lasting) * gained_m2)
        step.decay(self.offset, 1.0, lasting * gained_m2 + self.params.drift_m_sqrt_s**2 * step.dt_s)
        step.transition[self.offset, self._rate] = step.dt_s
        super().predict(step, observation)

    def is_sound(self, t_s: float) -> bool:
        return super().is_sound(t_s) and not self._is_washed

    def advice(self, belief: Belief) -> list[str]:
        found = super().advice(belief)
        if self._is_washed and self.is_fitted(belief.t_s):
            found.append("the barometer is disturbed, as by rotor wash: shield it")
        elif self.found("shift", belief.t_s - 2 * _UNSETTLED_S):
            found.append(
                "the air pressure shifted, as in a gust or at a door: the barometer's zero was found anew"
            )
        return found

    @property
    def _gust_m(self) -> float:
        return self.params.gust_m * self.level("gust_m")

    @property
    def _is_washed(self) -> bool:
        return self._gust_m > _WASH_M
