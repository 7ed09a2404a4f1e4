"""The real recordings, as the messages that a replay sends."""

from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path

from benchmarks.uwb.walk import BAG, read_walk
from marvel.drivers.files.recording.ranges_reader import SPAN_S, RangesRecording
from marvel.drivers.files.recording.truth import read_truth
from marvel.evaluation.trajectory import Trajectory
from marvel.messages import ImuBatch, Ranges
from marvel.rig import Rig

FLIGHTS, WALK = "uwb-flights", "uwb-walk"
NAMES = (
    *("ranges-1", "ranges-2", "ranges-3", "ranges-carried", WALK, "ranges-slow"),
    *("tdoa-1", "tdoa-2", "tdoa-3", "tdoa-4"),
)


@dataclass(frozen=True)
class Flight:
    imu: ImuBatch
    ranges: list[Ranges]
    truth: Trajectory
    anchors_level: bool = True  # False if the z of their frame is not up

    def lengthened(self, by_m: float) -> "Flight":
        """With every range too long, as from modules that were never calibrated. It cancels in TDoA."""
        longer = [
            replace(one, range_m=one.range_m + by_m) if one.references_m is None else one
            for one in self.ranges
        ]
        return replace(self, ranges=longer)


def load(data: Path, name: str) -> Flight:
    """One of NAMES, from the folder that holds uwb-flights and uwb-walk."""
    if name == WALK:
        walk = read_walk(data / BAG)
        return Flight(walk.imu, walk.ranges, walk.truth, anchors_level=False)
    folder = data / FLIGHTS / name
    recording = RangesRecording(folder, Rig())
    last_s = recording.imu_span_s[1]
    ticks_s = takewhile(lambda tick_s: tick_s - SPAN_S < last_s, recording.ticks_s())
    messages = list(recording.ranges.messages(recording.start_s, ticks_s))
    assert recording.imu
    return Flight(next(recording.imu.batches(iter([last_s]))), messages, read_truth(folder / "truth.csv"))
