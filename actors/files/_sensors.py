"""Play a recording's IMU, barometer and rangefinder in batches, for the replay nodes."""

from collections.abc import Iterator
from typing import Any, Generic, TypeVar

import numpy as np

from marvel.actors.files import _replay
from marvel.drivers.files.logs.choice import streams_of
from marvel.drivers.files.recording.places import IMU_FILE, find_log
from marvel.drivers.files.recording.reader import SensorFiles
from marvel.drivers.files.recording.sensors import SensorTable, Survey
from marvel.graph.node import Node
from marvel.messages import BaroBatch, ImuBatch, RangefinderBatch

OUTPUTS: dict[str, type] = {"imu": ImuBatch, "baro": BaroBatch, "rangefinder": RangefinderBatch}
Files = TypeVar("Files", bound=SensorFiles)


class SensorSource(Node, Generic[Files]):
    harmless_gap_s = 0.0  # up to this length, gaps are counted but not warned of

    def ticks_s(self) -> Iterator[float]:
        """When the batches end."""
        raise NotImplementedError

    def begin(self, recording: Files) -> None:
        self.recording = recording
        connected = self.context.connected
        used = {port: table for port, table in recording.tables.items() if table and port in connected}
        for port, table in used.items():
            if not table.origin.is_plain:
                self.context.say(f"{port}: {table.describe()}")
        self.surveys = {port: self._survey(table) for port, table in used.items()}
        self.batches = {port: table.batches(self.ticks_s()) for port, table in used.items()}
        self.ends_s = self.ticks_s()
        # The first poll only sets the pace, since the run's start is not yet known here.
        self.due_s: float | None = None
        if recording.imu is None:
            self.context.warn(
                f"{recording.folder} has no {IMU_FILE} and no log: with no IMU there can be no pose"
            )

    def poll(self) -> bool:
        if "imu" not in self.surveys:
            return False
        if self.due_s is not None:
            self.send_due(self.due_s)
            first_s, last_s = self.surveys["imu"].first_s, self.surveys["imu"].last_s
            self.context.show(done=min(max((self.due_s - first_s) / (last_s - first_s), 0.0), 1.0))
            if self.due_s >= last_s:
                return False
        self.due_s = next(self.ends_s)
        _replay.hold_until(self, self.recording, self.due_s)
        return True

    def send_due(self, due_s: float) -> None:
        # The IMU goes last, so that what it is fused with is already on its way.
        for port in ("baro", "rangefinder", "imu"):
            if port in self.context.connected:
                batch = next(self.batches[port], None) if port in self.batches else None
                self.send(port, batch or self.outputs[port](due_s, np.empty(0), np.empty(0)))

    def summary(self) -> dict[str, Any]:
        return {
            port: {"samples": survey.samples, "skipped": dict(survey.skipped.counts), "gaps": survey.gaps}
            for port, survey in self.surveys.items()
        }

    def _survey(self, table: SensorTable) -> Survey:
        survey, name = self.recording.survey(table), table.origin.short_name
        if table.respaced:
            self.context.warn(
                f"{name}: samples were stamped on arrival, several at a time, and have been respaced"
                " evenly: the sensor's own stamps would be better"
            )
        if survey.skipped.counts:
            self.context.warn(f"{name}: {survey.skipped}")
        if survey.longest_gap_s > self.harmless_gap_s:
            self.context.warn(
                f"{name}: gaps in time: {survey.gaps}, the longest {survey.longest_gap_s:.3g} s"
            )
        return survey


def describe_tables(recording: SensorFiles) -> list[str]:
    log = find_log(recording.folder, recording.rig.sources)
    lines = []
    for port, table in recording.tables.items():
        unused = ", ".join(map(str, streams_of(log, port))) if log and not table else ""
        lines.append(
            f"{port}: {table.describe() if table else 'none'}" + (f" (not taken: {unused})" if unused else "")
        )
    return lines
