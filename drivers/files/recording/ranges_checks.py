"""Refuse ranges that cannot belong with their anchors or their IMU: a wrong unit, or another clock."""

import numpy as np

from marvel.drivers.files.recording.origins import TableOrigin
from marvel.drivers.files.recording.ranges import RangesTable
from marvel.drivers.files.tables.quantities import LENGTH_UNITS, TIME, TIME_UNITS, Quantity, Unit
from marvel.errors import InputError

_USUAL_M = 8.0  # for a range, and between anchors; it only chooses the unit to suggest
_LONGEST_M = 200.0
# Centimetres taken for metres make a length 100 times too long.
_MOST_TIMES = 25.0
# A difference is at most the distance between its two anchors, and some come near to that.
_DIFFERENCE_SHARES = (0.011, 3.0)
_USUAL_SHARE = 0.6


def check_lengths(ranges: RangesTable) -> None:
    anchors = ranges.anchors
    apart_m = np.linalg.norm(anchors.positions_m[:, None] - anchors.positions_m, axis=2)
    if len(apart_m) < 2:
        return
    spacing_m = float(np.median(np.sort(apart_m)[:, 1]))
    size_m = float(np.median(np.abs(ranges.values_m)))
    if ranges.is_tdoa:
        share = np.percentile(np.abs(ranges.values_m) / apart_m[*ranges.numbers.T], 90)
        if share == 0:
            raise InputError(
                f"{ranges.path}: all or nearly all differences are zero: check that the device measured them,"
                " and that they were saved with their decimals"
            )
        too_long = float(share) / _USUAL_SHARE
        anchors_large, ranges_large = share < _DIFFERENCE_SHARES[0], share > _DIFFERENCE_SHARES[1]
    else:
        too_long = size_m / spacing_m
        anchors_large, ranges_large = spacing_m > _MOST_TIMES * size_m, size_m > _MOST_TIMES * apart_m.max()
    sizes = (
        f"the {ranges.quantity.name} in {ranges.path.name} is typically {size_m:.4g} m, and neighbours in"
        f" {anchors.path.name} are {spacing_m:.4g} m apart"
    )
    if ranges_large:
        unit, cure = _likely(ranges.origin, ranges.quantity, too_long)
        raise InputError(f"{ranges.path}: {sizes}. It is probably in {unit.name}: {cure}")
    if anchors_large:
        unit, cure = _likely(anchors.origin, anchors.axes[0], 1 / max(too_long, 1e-9))
        raise InputError(f"{anchors.path}: {sizes}. The positions are probably in {unit.name}: {cure}")
    if spacing_m > _LONGEST_M and ranges.quantity.group not in ranges.source.units:
        unit, cure = _likely(ranges.origin, ranges.quantity, spacing_m / _USUAL_M)
        raise InputError(
            f"{ranges.path}: {sizes}. Both are probably in {unit.name}: in both files, {cure}. If the site is"
            f" really so large, set `sources: {{{ranges.key}: {{units: {{{ranges.quantity.group}: m}}}}}}` in"
            " rig.yaml"
        )


def check_clock(ranges: RangesTable, imu_name: str, imu_span_s: tuple[float, float]) -> None:
    # Without the ends, where one wild stamp would decide.
    span_s = np.percentile(ranges.times_s, [1, 99])
    unit, offset_s = ranges.origin.units[TIME], ranges.source.time_offset_s
    shared = {
        each: _shared((span_s - offset_s) * each.in_si / unit.in_si + offset_s, imu_span_s)
        for each in TIME_UNITS
    }
    times = (
        f"{ranges.path} runs from {ranges.times_s[0]:.3f} to {ranges.times_s[-1]:.3f} s, but {imu_name} from"
        f" {imu_span_s[0]:.3f} to {imu_span_s[1]:.3f} s"
    )
    likely, own = max(shared, key=lambda each: shared[each]), _shared(span_s, imu_span_s)
    if shared[likely] > max(0.2, 50 * own):
        cure = ranges.origin.cure(TIME, likely)
        raise InputError(f"{times}. Its times are probably in {likely.name}, not {unit.name}: {cure}")
    if span_s[0] > imu_span_s[1] or span_s[1] < imu_span_s[0]:
        raise InputError(
            f"{times}. They are on different clocks: stamp the ranges on the IMU's, or set"
            f" `sources: {{{ranges.key}: {{time_offset_s: ...}}}}` in rig.yaml to what must be added to their"
            f" times, which is {imu_span_s[0] - ranges.times_s[0] + offset_s:.3f} if both began together"
        )


def _shared(span_s: np.ndarray, other_s: tuple[float, float]) -> float:
    """The time that two spans have in common, as a share of the time that they cover."""
    common_s = min(span_s[1], other_s[1]) - max(span_s[0], other_s[0])
    return float(max(common_s, 0.0) / (max(span_s[1], other_s[1]) - min(span_s[0], other_s[0])))


def _likely(origin: TableOrigin, quantity: Quantity, times_too_long: float) -> tuple[Unit, str]:
    """The unit that would shorten a length by about so much, and how to state it."""
    wanted_si = origin.units[quantity].in_si / times_too_long
    unit = min(LENGTH_UNITS, key=lambda unit: abs(np.log(unit.in_si / wanted_si)))
    return unit, origin.cure(quantity, unit)
