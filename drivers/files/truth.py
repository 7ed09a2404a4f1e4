"""True poses, in the TUM layout or EuRoC's."""

from itertools import islice
from pathlib import Path

import numpy as np

from drivers.files.columns import (
    LENGTH_UNITS,
    TIME,
    TIME_UNITS,
    Column,
    Quantity,
    Unit,
    axes,
    find_columns,
    names_all,
)
from drivers.files.samples import Skipped, read_samples
from drivers.files.table import Table
from marvel.errors import InputError
from marvel.evaluation.trajectory import Trajectory

_POSITION = axes("position", "|p|t|prsr|pos|position", LENGTH_UNITS)
_QUATERNION = axes("quat", "q|qrs|quat|quaternion|orientation", letters="xyzw")
_TUM = [TIME, *_POSITION, *_QUATERNION]
_EUROC_REST = [Quantity(f"column {number}", "(?!)") for number in range(9, 18)]
_EUROC = [TIME, *_POSITION, _QUATERNION[3], *_QUATERNION[:3], *_EUROC_REST]
_SLOWEST_STEP_S = 2.0
_FASTEST_STEP_S = 4e-4
_FARTHEST_M = 1e8


def read_truth(path: Path, skipped: Skipped | None = None) -> Trajectory:
    """Read poses. Rows that had to be left out are counted in `skipped`."""
    skipped = skipped or Skipped()
    table = Table(path)
    named = names_all(table, _TUM)
    quantities = _EUROC if table.width == len(_EUROC) and not named else _TUM
    columns = dict(zip(quantities, find_columns(table, quantities), strict=True))
    wanted = [columns[quantity] for quantity in _TUM]
    time_unit = columns[TIME].unit or _time_unit(table, columns[TIME].index)
    if quantities is _TUM and not named and time_unit.name == "ns":
        raise InputError(
            f"{path}: times in ns suggest EuRoC's order (qw first), but 8 columns suggest TUM's (qw last):"
            " add a header such as `t x y z qx qy qz qw`"
        )

    scales = [(columns[quantity].unit or LENGTH_UNITS[0]).in_si for quantity in _POSITION]
    rows = []
    for line, t_s, values in read_samples(table, wanted, time_unit, skipped):
        if max(map(abs, values)) > _FARTHEST_M or abs(sum(part**2 for part in values[3:]) - 1) > 0.05:
            skipped.add("impossible", line, "this is no position and quaternion of length 1")
        else:
            rows.append([t_s, *values])
    if len(rows) < 2 or skipped.counts.total() > 2 * len(rows):
        cause = f" (first at {skipped.first})" if skipped.first else ""
        raise InputError(f"{path}: only {len(rows)} poses can be used{cause}: expected t x y z qx qy qz qw")
    poses = np.array(rows)
    return Trajectory(poses[:, 0], poses[:, 1:4] * scales, poses[:, 4:])


def _time_unit(table: Table, index: int) -> Unit:
    """TUM's seconds or EuRoC's nanoseconds, which the time between poses tells apart."""
    nanoseconds, seconds = TIME_UNITS[0], TIME_UNITS[-1]
    times = [
        sample.t_s for sample in islice(read_samples(table, [Column(index, None)], seconds, Skipped()), 200)
    ]
    step = float(np.median(np.diff(times))) if len(times) > 1 else 0.0
    if step <= _SLOWEST_STEP_S:
        return seconds
    if step * nanoseconds.in_si >= _FASTEST_STEP_S:
        return nanoseconds
    likely = "ms" if step * 1e-3 <= _SLOWEST_STEP_S else "us"
    raise InputError(
        f"{table.path}: poses are {step:.4g} apart in time, which is probably {likely}:"
        f" state the unit in a header, as in `t[{likely}] x y z qx qy qz qw`"
    )
