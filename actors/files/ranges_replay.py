from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from marvel.actors._rig import load_rig
from marvel.actors.files import _replay, _sensors
from marvel.drivers.files.recording.origins import TableOrigin
from marvel.drivers.files.recording.ranges_reader import RangesRecording, require_ranges_folder
from marvel.messages import Ranges

_SHORT_TAIL_S = 1.0


class RangesReplay(_sensors.SensorSource[RangesRecording]):
    """Play a recording's ranges or TDoA with its IMU, barometer and rangefinder, every 0.1 s."""

    class Params(_replay.ReplayParams):
        rig: Path | None = Field(None, description="Defaults to the recording's rig.yaml, if it has one")

    outputs = {**_sensors.OUTPUTS, "ranges": Ranges}
    # A logger that shares a slow link with the ranges drops IMU samples as a matter of course.
    harmless_gap_s = 0.3

    @classmethod
    def check(cls, params: Params) -> None:
        _open(params)

    @classmethod
    def describe(cls, params: Params) -> list[str]:
        """What `marvel check` says was found and chosen."""
        recording = _open(params)
        return [*_describe_radio(recording).values(), *_sensors.describe_tables(recording)]

    def start(self) -> None:
        recording = _open(self.params)
        ranges, (first_s, last_s) = recording.ranges, recording.imu_span_s
        for origin, line in _describe_radio(recording).items():
            if not origin.is_plain:
                self.context.say(line)
        if ranges.skipped.counts:
            self.context.warn(f"{ranges.path.name}: {ranges.skipped}")
        if outside := np.count_nonzero(
            (ranges.times_s < first_s - _SHORT_TAIL_S) | (ranges.times_s > last_s + _SHORT_TAIL_S)
        ):
            self.context.warn(
                f"{ranges.path.name}: {outside} of {len(ranges.times_s)} rows lie outside the IMU's time, and"
                " are left out: are both on one clock?"
            )
        self.messages = ranges.messages(first_s, recording.ticks_s())
        self.begin(recording)

    def ticks_s(self) -> Iterator[float]:
        return self.recording.ticks_s()

    def send_due(self, due_s: float) -> None:
        super().send_due(due_s)
        # Also if it is empty: a receiver that merges by time waits for every input.
        if "ranges" in self.context.connected:
            self.send("ranges", next(self.messages))

    def summary(self) -> dict[str, Any]:
        ranges, anchors = self.recording.ranges, self.recording.anchors
        counts = np.bincount(ranges.numbers.ravel(), minlength=len(anchors.ids)).tolist()
        return super().summary() | {
            "radio_span_s": ranges.times_s[[0, -1]].tolist(),
            ranges.key: {"samples": len(ranges.times_s), "skipped": dict(ranges.skipped.counts)},
            "anchors": [
                {"id": name, "position_m": place_m, "rows": count}
                for name, place_m, count in zip(
                    anchors.ids, anchors.positions_m.tolist(), counts, strict=True
                )
            ],
        }


def _open(params: RangesReplay.Params) -> RangesRecording:
    require_ranges_folder(params.recording)
    return RangesRecording(params.recording, load_rig(params.rig or params.recording))


def _describe_radio(recording: RangesRecording) -> dict[TableOrigin, str]:
    anchors, ranges = recording.anchors, recording.ranges
    return {
        anchors.origin: f"anchors: {anchors.origin.describe()}; {anchors.listed()}",
        ranges.origin: f"{ranges.key}: {ranges.describe()}",
    }
