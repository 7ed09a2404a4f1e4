"""The sensors that run together, and the step that they make between them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from marvel.estimation.memory import copied
from marvel.estimation.onboard import Onboard
from marvel.estimation.sensors import own
from marvel.estimation.sensors.height.barometer import Barometer
from marvel.estimation.sensors.height.height import Height
from marvel.estimation.sensors.height.rangefinder import Rangefinder
from marvel.estimation.sensors.imu.faults import ImuFaults
from marvel.estimation.sensors.imu.motion import Motion
from marvel.estimation.sensors.imu.search import HeadingSearch
from marvel.estimation.sensors.origin import Origin
from marvel.estimation.sensors.sensor import Context, Mount, Radio, Sensor
from marvel.estimation.settings import Settings
from marvel.estimation.state import ORIGIN, Belief
from marvel.estimation.step import Step
from marvel.rig import Rig


class Suite:
    """`chosen` names the sensors beyond those on every vehicle. The first is the method's radio."""

    def __init__(self, rig: Rig, settings: Settings, onboard: Onboard, chosen: Mapping[str, Any]) -> None:
        self.rig, self.settings, self.imu = rig, settings, onboard.imu
        self.context = context = Context(rig, settings, onboard)
        self.layout = context.layout
        self.origin = Origin("origin", None, context)
        assert self.origin.place == ORIGIN
        self.imu_faults = ImuFaults("imu", settings.imu, context)
        barometer = Barometer("barometer", settings.barometer, context)
        rangefinder = Rangefinder("rangefinder", settings.rangefinder, context)
        ours = [make(name, getattr(settings, name, None), context) for name, make in chosen.items()]
        self.radio: Radio = ours[0]
        context.lever, context.witnesses_imu = self.radio.lever, self.radio.witnesses_imu
        self.height = Height(context, barometer, rangefinder, self.radio)
        self.sensors: list[Sensor] = [
            barometer,
            rangefinder,
            self.height,
            self.imu_faults,
            *ours,
        ]
        self.sensors.append(HeadingSearch("heading search", None, context))
        self.sensors.append(self.origin)  # after the radio, whose shift of the position it copies
        for name, spec in settings.sensors.items():
            sensor_class, params = own.load(name, spec)
            self.sensors.append(sensor_class(name, params, context))
        self._mount: tuple[Belief, Mount] | None = None

    def step(self, before: Belief, t_s: float, observations: Mapping[str, Any]) -> Step:
        levels, self.context.mount = self.context.levels, self.mount(before)
        step = Step(
            before, Motion(self.imu, before.t_s, before.point, levels).until(t_s), self.layout, levels
        )
        for sensor in self.sensors:
            sensor.memory = copied(sensor.memory)
            sensor.predict(step, observations.get(sensor.name))
        step.predict()
        for sensor in self.sensors:
            observation, known = observations.get(sensor.name), len(step.factors)
            step.held |= sensor.observe(step, observation)
            for factor in step.factors[known:] if observation is not None else ():
                step.cost += factor.cost * (t_s > self.context.search_s)
                step.missed_shares[sensor.name] = factor.missed_share
        return step

    @property
    def memories(self) -> dict[str, Any]:
        return {sensor.name: sensor.memory for sensor in self.sensors}

    def recall(self, memories: Mapping[str, Any]) -> None:
        for sensor in self.sensors:
            sensor.memory = memories[sensor.name]

    def mount(self, belief: Belief) -> Mount:
        if self._mount is None or self._mount[0] is not belief:
            self._mount = belief, self.radio.mount(belief)
        return self._mount[1]

    def origin_m(self, belief: Belief, first_m: np.ndarray) -> np.ndarray:
        """The world's origin in the states' frame. `first_m` is the first position, in the radio's frame."""
        if self.origin.memory.pinned and self.settings.origin == "first_tracked":
            return belief.point[self.origin.place]
        return self.radio.turn @ first_m

    def trouble(self, belief: Belief) -> str:
        """Why the estimate cannot be used, whatever its covariance says; or empty."""
        return next(filter(None, (sensor.trouble(belief) for sensor in self.sensors)), "")

    def deciding_share(self, shares: Mapping[str, float]) -> float:
        """The radio's, since another sensor may be too coarse to object. Without it, the others' least."""
        holding = [shares[each.name] for each in self.sensors if each.holds_position and each.name in shares]
        return shares.get(self.radio.name, min(holding, default=0.0))

    def advice(self, belief: Belief) -> list[str]:
        given = [sensor.advice(belief) for sensor in (self.height, *self.sensors)]
        found = [text for each in given for text in ([each] if isinstance(each, str) else each)]
        return list(dict.fromkeys(filter(None, [*found, self.radio.limit(belief)])))

    def after_unseen(self, belief: Belief, elapsed_s: float) -> Belief:
        """With the uncertainty of a time in which the height's sources may have jumped unnoticed.

        The origin takes it. On the source's offset, it would let the radio pull the height.
        """
        cov, height = belief.cov.copy(), self.origin.place.stop - 1
        cov[height, height] += self.height.unseen_m2(elapsed_s)
        return Belief(belief.t_s, belief.point, cov)
