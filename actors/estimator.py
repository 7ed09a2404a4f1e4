"""The estimator."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import Field

import graph
from actors._rig import load_rig
from marvel.estimation.settings import Settings
from marvel.messages import BaroBatch, Fix, ImuBatch, RangefinderBatch, Ranges, State, States, Status, Update


class Estimator(graph.Node):
    """Fuses radio fixes with the IMU, and publishes the state at the newest IMU sample."""

    class Params(graph.Params, Settings):
        rig: Path = Field(description="The rig's file")

    # In this order, messages with equal stamps are merged: a fix then finds its heights and IMU samples.
    inputs = {
        "baro": graph.Input(BaroBatch, optional=True),
        "rangefinder": graph.Input(RangefinderBatch, optional=True),
        "imu": graph.Input(ImuBatch),
        "fixes": graph.Input(Fix, optional=True),
        "ranges": graph.Input(Ranges, optional=True),
    }
    outputs = {"states": States, "updates": Update}

    @classmethod
    def check(cls, params: Params) -> None:
        load_rig(params.rig)

    def start(self) -> None:
        from marvel.estimation import estimator

        self._estimator = estimator.Estimator(load_rig(self.params.rig), self.params)
        self._last: State | None = None
        self._first_s = 0.0  # the IMU's clock may be Unix time, which tells a reader nothing

    def on_baro(self, batch: BaroBatch) -> None:
        self._estimator.add_baro(batch)

    def on_rangefinder(self, batch: RangefinderBatch) -> None:
        self._estimator.add_rangefinder(batch)

    def on_imu(self, batch: ImuBatch) -> None:
        if states := self._estimator.add_imu(batch):
            self.send("states", States(batch.t_s, tuple(map(self._announce, states))))

    def on_fixes(self, fix: Fix) -> None:
        self._send_update(self._estimator.add_fix(fix))

    def on_ranges(self, ranges: Ranges) -> None:
        self._send_update(self._estimator.add_ranges(ranges))

    def summary(self) -> dict[str, Any]:
        return {"method": self.params.method, **self._estimator.counts()}

    def _send_update(self, update: Update) -> None:
        self.send("updates", replace(update, state=self._announce(update.state)))

    def _announce(self, state: State) -> State:
        """Tell the user of a change, and count this node's own restarts as resets."""
        state = replace(state, resets=state.resets + self.context.restarts)
        last, self._last = self._last, state
        if last is None:
            self._first_s = state.t_s
        elapsed_s = state.t_s - self._first_s
        if last is None or (last.status, last.detail) != (state.status, state.detail):
            self.context.show(f"{state.status}: {state.detail}" if state.detail else state.status)
        if last and state.status == Status.LOST != last.status:
            self.context.warn(f"lost at {elapsed_s:.1f} s: {state.detail}")
        if last and state.resets > last.resets:
            self.context.warn(
                f"reset at {elapsed_s:.1f} s: the estimate was rebuilt, in the same world frame"
            )
        return state
