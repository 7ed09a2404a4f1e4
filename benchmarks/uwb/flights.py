"""The real recordings, as the messages that a replay sends."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benchmarks.uwb.walk import BAG, read_walk
from marvel.evaluation.trajectory import Trajectory
from marvel.messages import ImuBatch, Ranges

FLIGHTS, WALK = "uwb-flights", "uwb-walk"
NAMES = (
    *("ranges-1", "ranges-2", "ranges-3", "ranges-carried", WALK, "ranges-slow"),
    *("tdoa-1", "tdoa-2", "tdoa-3", "tdoa-4"),
)
_SPAN_S = 0.1


@dataclass(frozen=True)
class Flight:
    imu: ImuBatch
    ranges: list[Ranges]
    truth: Trajectory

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
        return Flight(walk.imu, walk.ranges, walk.truth)
    folder = data / FLIGHTS / name
    is_tdoa = (folder / "tdoa.csv").exists()
    imu, truth, anchors, rows = (
        np.loadtxt(folder / f"{table}.csv", delimiter=",", skiprows=1)
        for table in ("imu", "truth", "anchors", "tdoa" if is_tdoa else "ranges")
    )
    for table in (imu, truth, rows):
        table[:, 0] *= 1e-9
    places_m = anchors[anchors[:, 0].searchsorted(rows[:, 1:-1]), 1:]
    ticks = np.maximum(np.ceil(rows[:, 0] / _SPAN_S), 1)
    messages = []
    for tick in np.unique(ticks):
        some = ticks == tick
        references_m = places_m[some, 0] if is_tdoa else None
        messages.append(
            Ranges(tick * _SPAN_S, places_m[some, -1], rows[some, -1], rows[some, 0], references_m)
        )
    quat_xyzw = truth[:, [5, 6, 7, 4]] if truth.shape[1] > 4 else np.full((len(truth), 4), np.nan)
    return Flight(
        ImuBatch(imu[-1, 0], imu[:, 0], imu[:, 1:4], imu[:, 4:]),
        messages,
        Trajectory(truth[:, 0], truth[:, 1:4], quat_xyzw),
    )
