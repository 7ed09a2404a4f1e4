"""The estimator."""

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import Field

from marvel import graph
from marvel.actors._rig import load_rig
from marvel.errors import InputError
from marvel.estimation import retired
from marvel.estimation.settings import Settings
from marvel.messages import (
    BaroBatch,
    Fix,
    ImuBatch,
    Observation,
    RangefinderBatch,
    Ranges,
    State,
    States,
    Status,
    Update,
)

if TYPE_CHECKING:
    from marvel.estimation import estimator

_KEEP_EVERY_S = 0.25


class Estimator(graph.Node):
    """Fuses radio fixes with the IMU, and publishes the state at the newest IMU sample."""

    class Params(graph.Params, Settings):
        rig: Path = Field(description="The rig's file")
        save_rig: Path | None = Field(
            None, description="A new file for the rig with the mounting that was found"
        )

    # In this order, messages with equal stamps are merged: a fix then finds its heights and IMU samples.
    inputs = {
        "baro": graph.Input(BaroBatch, optional=True),
        "rangefinder": graph.Input(RangefinderBatch, optional=True),
        "imu": graph.Input(ImuBatch),
        "fixes": graph.Input(Fix, optional=True, sets_span=True),
        "ranges": graph.Input(Ranges, optional=True),
        "observations": graph.Input(Observation, optional=True, many=True),
    }
    outputs = {"states": States, "updates": Update}

    @classmethod
    def check(cls, params: Params) -> None:
        load_rig(params.rig)
        if params.save_rig and (params.save_rig.exists() or not params.save_rig.parent.is_dir()):
            raise InputError(f"save_rig: {params.save_rig} must be a new file, in a folder that exists")
        if params.sensors:
            from marvel.estimation.sensors import own

            for name, spec in params.sensors.items():
                own.load(name, spec)

    def start(self) -> None:
        from marvel.radio.health import Diagnosis

        self._estimator = self._make(kept=self.context.kept)
        if unused := retired.notice(self.params):
            self.context.warn(unused)
        self._diagnosis = Diagnosis(load_rig(self.params.rig))
        self._last: State | None = None
        self._calibration: dict[str, Any] = {}
        self._first_s = 0.0  # the IMU's clock may be Unix time, which tells a reader nothing
        self._kept_s = -math.inf

    def on_baro(self, batch: BaroBatch) -> None:
        self._estimator.add_baro(batch)

    def on_rangefinder(self, batch: RangefinderBatch) -> None:
        self._estimator.add_rangefinder(batch)

    def on_imu(self, batch: ImuBatch) -> None:
        if states := self._estimator.add_imu(batch):
            self.send("states", States(batch.t_s, tuple(map(self._announce, states))))
            if states[-1].t_s - self._kept_s > _KEEP_EVERY_S and (kept := self._estimator.keep()):
                self.context.keep(kept)
                self._kept_s = states[-1].t_s

    def on_fixes(self, fix: Fix) -> None:
        self._diagnosis.add(fix)
        self._send_update(self._estimator.add_fix(fix))

    def on_ranges(self, ranges: Ranges) -> None:
        self._send_update(self._estimator.add_ranges(ranges))

    def on_observations(self, observations: list[Observation]) -> None:
        self._send_update([self._estimator.add_observation(each) for each in observations][-1])

    def stop(self) -> None:
        if self.params.save_rig and self.context.started_wall_s:
            self._save_rig(self.params.save_rig)

    def summary(self) -> dict[str, Any]:
        return {"method": self.params.method, **self._estimator.counts()}

    def _make(self, **options: Any) -> "estimator.Estimator":
        from marvel.estimation import estimator

        with_ranges = "ranges" in self.context.connected
        return estimator.Estimator(load_rig(self.params.rig), self.params, with_ranges=with_ranges, **options)

    def _save_rig(self, path: Path) -> None:
        from marvel.drivers.files.recording.rig_file import write_rig
        from marvel.estimation.mounting import with_mounting

        if rig := with_mounting(load_rig(self.params.rig), self._calibration):
            write_rig(path, rig)
        else:
            self.context.warn(
                f"{path} was not written: the mounting takes tracking, turning and tilting to find"
            )

    def _send_update(self, update: Update) -> None:
        if update.state.status == Status.TRACKING:
            self._calibration = update.calibration
        self.send("updates", replace(update, state=self._announce(update.state)))
        self._estimator.settle()

    def _announce(self, state: State) -> State:
        """Tell the user of a change, and count this node's own restarts as resets."""
        state = replace(state, resets=state.resets + self.context.restarts)
        # The estimator cannot tell a fault of the tags' clock from one of the IMU.
        has_no_pose = state.status in (Status.INITIALISING, Status.LOST)
        if has_no_pose and (cause := self._diagnosis.cause(state.t_s)):
            state = replace(state, detail=cause)
        last, self._last = self._last, state
        if last is None:
            self._first_s = state.t_s
        elapsed_s = max(state.t_s - self._first_s, 0.0)
        if last is None or (last.status, last.detail) != (state.status, state.detail):
            self.context.show(f"{state.status}: {state.detail}" if state.detail else state.status)
        if last and state.status == Status.LOST != last.status:
            self.context.warn(f"lost at {elapsed_s:.1f} s: {state.detail}")
        if state.status == Status.TRACKING and state.detail:
            for advice in state.detail.split("; "):
                self.context.warn(advice)
        if last and state.resets > last.resets:
            self.context.warn(
                f"reset at {elapsed_s:.1f} s: the estimate was rebuilt, in the same world frame"
            )
        return state
