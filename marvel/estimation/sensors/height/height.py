"""The height as a whole: whether it is fit to fly on, and what holds it when no sensor does."""

from dataclasses import dataclass

import numpy as np

from marvel.estimation.parameters import Gated
from marvel.estimation.sensors.height.barometer import Barometer
from marvel.estimation.sensors.height.rangefinder import Rangefinder
from marvel.estimation.sensors.sensor import Builtin, Context, Radio
from marvel.estimation.state import CLIMB, Belief
from marvel.estimation.step import Step, linear

_UNFIT_S = 2.0
# With no source, how far the height is taken to wander.
_CLIMB_M_SQRT_S = 0.5
_GATE = Gated(robust_sigmas=1e3, gate_sigmas=1e3)


@dataclass
class _Memory:
    sound_s: float = -np.inf  # when a source was last sound


class Height(Builtin):
    def __init__(
        self, context: Context, barometer: Barometer, rangefinder: Rangefinder, radio: Radio
    ) -> None:
        super().__init__("height", None, context)
        self._barometer, self._rangefinder, self._radio = barometer, rangefinder, radio
        self.memory = _Memory()

    def is_fit(self, t_s: float) -> bool:
        return bool(t_s - self.memory.sound_s < _UNFIT_S)

    def predict(self, step: Step, observation: None) -> None:
        by_radio = self._radio.holds_height(step.t_s)
        if by_radio or self._barometer.is_sound(step.t_s) or self._rangefinder.is_sound(step.t_s):
            self.memory.sound_s = step.t_s
        self.context.height_ok = self.is_fit(step.t_s)

    def observe(self, step: Step, observation: None) -> bool:
        if self.memory.sound_s < step.t_s:
            # Only the belief that it is not for ever climbing then keeps the height from running away.
            step.add(linear(step.rows(CLIMB), 0.0), _CLIMB_M_SQRT_S / step.dt_s**0.5, _GATE)
        return False

    def unseen_m2(self, elapsed_s: float) -> float:
        """The variance from a table or a change of pressure that would have passed unnoticed in this time."""
        source = self._rangefinder if self._rangefinder.memory.has_offset else self._barometer
        return source.memory.has_offset * source.unseen_m2_s * max(elapsed_s, 0.0)

    def advice(self, belief: Belief) -> list[str]:
        cure = "a rangefinder" if self._barometer.is_fitted(belief.t_s) else "a barometer or a rangefinder"
        return [] if self.is_fit(belief.t_s) else [f"the height is poor: it takes {cure}"]

    def calibration(self, belief: Belief, origin_m: np.ndarray) -> dict[str, float | list[float]]:
        sources, t_s = (self._barometer, self._rangefinder), belief.t_s
        sound = [each.is_sound(t_s) for each in sources]
        return {
            "height_sources_ok": [
                float(each.is_sound(t_s)) if each.is_fitted(t_s) else np.nan for each in sources
            ],
            "height_reference": 1.0 if sound[1] else 0.0 if sound[0] else np.nan,
        }
