"""True poses, from a table such as TUM's or EuRoC's, or from a log. A table may have positions only."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from marvel.drivers.files.logs.choice import NO_TOPIC, is_log, streams_of
from marvel.drivers.files.logs.stream import Choice
from marvel.drivers.files.recording.origins import MICROSECONDS, SECONDS, LogOrigin, Origin, TableOrigin
from marvel.drivers.files.recording.places import TRUTH_FILE, find_log, find_place, place_in
from marvel.drivers.files.tables.header import Header, find_header
from marvel.drivers.files.tables.quantities import POSITION, QUATERNION, TIME, TIME_UNITS, Quantity, Unit
from marvel.drivers.files.tables.samples import Skipped
from marvel.drivers.files.tables.table import Table
from marvel.errors import InputError
from marvel.sources import Sources, TruthSource

if TYPE_CHECKING:
    from marvel.evaluation.trajectory import Trajectory

_TUM = [TIME, *POSITION, *QUATERNION]
_POSITIONS = [TIME, *POSITION]
_EUROC_REST = [Quantity(f"column {number}", "rest", ()) for number in range(9, 18)]
_EUROC = [TIME, *POSITION, QUATERNION[3], *QUATERNION[:3], *_EUROC_REST]
_NANOSECONDS = TIME_UNITS[0]
_SLOWEST_STEP_S = 2.0
_FASTEST_STEP_S = 4e-4
_FARTHEST_M = 1e8


def read_truth(path: Path, skipped: Skipped | None = None, source: TruthSource | None = None) -> "Trajectory":
    """Read poses. Rows that had to be left out are counted in `skipped`."""
    source = source or TruthSource()
    return read_poses(open_named_truth(path, source), source, skipped or Skipped())


def find_truth(path: Path, sources: Sources) -> Origin | None:
    """A truth.tum stands for whatever truth its recording has, which may be none. Any other must exist."""
    if path.name != TRUTH_FILE:
        return open_named_truth(path, sources.truth)
    place = find_place(path.parent, sources, "truth")
    return _open(place, sources.truth) if place else None


def open_named_truth(path: Path, source: TruthSource) -> Origin:
    if not path.exists():
        raise InputError(f"{path}: no such file of true poses: correct the name of the `truth`")
    if not is_log(path) or source.topic == NO_TOPIC:  # the rig's topic is then about another file
        source = source.model_copy(update={"topic": None})
    return _open(place_in(path, "truth", source) or path, source)


def truths_not_taken(folder: Path, sources: Sources) -> list[str]:
    log = find_log(folder, sources)
    return [stream.topic for stream in streams_of(log, "truth")] if log else []


def _open(place: Path | Choice, source: TruthSource) -> Origin:
    if isinstance(place, Choice):
        return LogOrigin(place, _TUM, source, "truth")
    table = Table(place)
    header = find_header(table, _TUM)
    if _has_positions_only(table, header, source):
        origin = TableOrigin(table, _POSITIONS, source, "truth")
        origin.units[TIME] = origin.stated_unit(TIME) or _time_unit(origin)
        return origin
    named = bool(source.columns) or all(header.named(each) or header.alike(each) for each in _TUM[1:])
    is_euroc = table.width == len(_EUROC) and not named
    origin = TableOrigin(table, _EUROC if is_euroc else _TUM, source, "truth")
    origin.layout = replace(origin.layout, columns={each: origin.layout.columns[each] for each in _TUM})
    origin.units[TIME] = origin.stated_unit(TIME) or _time_unit(origin)
    if not is_euroc and not named and origin.units[TIME] is _NANOSECONDS:
        raise InputError(
            f"{place}: times in ns suggest EuRoC's order (qw first), but 8 columns suggest TUM's (qw last):"
            " add a header such as `t x y z qx qy qz qw`"
        )
    return origin


def _has_positions_only(table: Table, header: Header, source: TruthSource) -> bool:
    """A table that has lost a part of its quaternion must not pass for one that never had any."""
    if any(each.name in source.columns or header.named(each) or header.alike(each) for each in QUATERNION):
        return False
    named = bool(source.columns) or all(header.named(each) or header.alike(each) for each in POSITION)
    return table.width == len(_POSITIONS) or (named and (table.width < len(_TUM) or source.positions_only))


def read_poses(origin: Origin, source: TruthSource, skipped: Skipped) -> "Trajectory":
    # These bring SciPy, which would add a third to the time of `check`.
    from marvel.evaluation.mounting import of_the_imu
    from marvel.evaluation.trajectory import Trajectory

    rows = []
    for line, t_s, values in origin.samples(skipped):
        quat = [] if source.positions_only else values[3:]
        if max(map(abs, values)) > _FARTHEST_M or (quat and abs(sum(part**2 for part in quat) - 1) > 0.05):
            skipped.add("impossible", line, "this is no position and quaternion of length 1")
        else:
            rows.append([t_s, *values[:3], *(quat or [np.nan] * 4)])
    if len(rows) < 2 or skipped.counts.total() > 2 * len(rows):
        cause = f" (first at {skipped.first})" if skipped.first else ""
        raise InputError(
            f"{origin.name}: only {len(rows)} poses can be used{cause}: expected t x y z qx qy qz qw"
        )
    poses = np.array(rows)
    if np.isnan(poses[0, 4]) and any(source.imu_position_m):
        raise InputError(
            f"{origin.name}: with no attitudes, the IMU's place cannot be worked out from the markers':"
            " remove sources.truth.imu_position_m in rig.yaml"
        )
    scales = [origin.units[quantity].in_si for quantity in POSITION]
    return of_the_imu(Trajectory(poses[:, 0], poses[:, 1:4] * scales, poses[:, 4:]), source)


def _time_unit(origin: TableOrigin) -> Unit:
    """TUM's seconds, EuRoC's nanoseconds or PX4's microseconds, which the time between poses tells apart."""
    step = origin.written_step()
    if step <= _SLOWEST_STEP_S:
        return SECONDS
    if step * _NANOSECONDS.in_si >= _FASTEST_STEP_S:
        return _NANOSECONDS
    likely = "ms" if step * 1e-3 <= _SLOWEST_STEP_S else "us"
    if likely == "us" and origin.layout.from_px4:
        return MICROSECONDS
    raise InputError(
        f"{origin.path}: poses are {step:.4g} apart in time, which is probably {likely}:"
        f" state the unit in a header, as in `t[{likely}] x y z qx qy qz qw`"
    )
