import math
from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np
from pydantic import Field

from actors import _replay
from drivers.files.recording import IMU_FILE
from drivers.files.sensors import SensorTable, Survey
from graph.node import Node
from marvel.messages import BaroBatch, ImuBatch, RangefinderBatch


class SensorReplay(Node):
    """Play a recording's IMU, barometer and rangefinder, in batches that end with the radio's sweeps."""

    class Params(_replay.ReplayParams):
        batch_s: float = Field(0.1, ge=0.001, description="Rounded to a whole fraction of a sweep")

    outputs = {"imu": ImuBatch, "baro": BaroBatch, "rangefinder": RangefinderBatch}

    @classmethod
    def check(cls, params: Params) -> None:
        _replay.open_recording(params)

    def start(self) -> None:
        self.recording = recording = _replay.open_recording(self.params)
        tables = {"imu": recording.imu, "baro": recording.baro, "rangefinder": recording.rangefinder}
        used = {port: table for port, table in tables.items() if table and port in self.context.connected}
        self.surveys = {port: self._survey(table) for port, table in used.items()}
        self.batches = {port: table.batches(self._ticks_s()) for port, table in used.items()}
        self.ticks_s = self._ticks_s()
        # The first poll only sets the pace, since the run's start is not yet known here.
        self.due_s: float | None = None
        if recording.imu is None:
            self.context.warn(f"{recording.folder} has no {IMU_FILE}: with no IMU there can be no pose")

    def poll(self) -> bool:
        if "imu" not in self.surveys:
            return False
        if self.due_s is not None:
            # The IMU goes last, so that what it is fused with is already on its way.
            for port in ("baro", "rangefinder", "imu"):
                if port in self.context.connected:
                    batch = next(self.batches[port], None) if port in self.batches else None
                    self.send(port, batch or self.outputs[port](self.due_s, np.empty(0), np.empty(0)))
            first_s, last_s = self.surveys["imu"].first_s, self.surveys["imu"].last_s
            self.context.show(done=min(max((self.due_s - first_s) / (last_s - first_s), 0.0), 1.0))
            if self.due_s >= last_s:
                return False
        self.due_s = next(self.ticks_s)
        _replay.hold_until(self, self.recording, self.due_s)
        return True

    def summary(self) -> dict[str, Any]:
        return {
            port: {"samples": survey.samples, "skipped": dict(survey.skipped.counts), "gaps": survey.gaps}
            for port, survey in self.surveys.items()
        }

    def _survey(self, table: SensorTable) -> Survey:
        survey = self.recording.survey(table)
        if survey.skipped.counts:
            self.context.warn(f"{table.path.name}: {survey.skipped}")
        if survey.gaps:
            self.context.warn(
                f"{table.path.name}: gaps in time: {survey.gaps}, the longest {survey.longest_gap_s:.3g} s"
            )
        return survey

    def _ticks_s(self) -> Iterator[float]:
        """Batch ends, from before the radio starts if the IMU does. Each sweep's end is one, exactly."""
        rig, start_s = self.recording.rig, self.recording.start_s
        parts = max(1, round(rig.sweep_s / self.params.batch_s))
        for index in count(math.floor((start_s - rig.radio_start_s) / rig.sweep_s)):
            for remaining in reversed(range(parts)):
                if (tick_s := rig.sweep_end_s(index) - remaining * rig.sweep_s / parts) > start_s:
                    yield tick_s
