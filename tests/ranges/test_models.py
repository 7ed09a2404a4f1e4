"""The ranges' Jacobian, finding a point, and the bookkeeping of anchors."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from marvel.errors import InputError
from marvel.estimation.sensors.ranges.anchors import SLOTS, Slots, fix_a_point, places, rows_of
from marvel.estimation.sensors.ranges.model import RangeRows
from marvel.estimation.state import Point
from marvel.messages import Ranges
from tests.estimation.flights import suite_of
from tests.estimation.jacobians import check_jacobian
from tests.ranges.flights import CEILING_M, ROOM_M


def random_point(rng, size):
    return Point(Rotation.random(rng=rng).as_matrix(), np.r_[np.zeros(3), rng.normal(0, 0.3, size - 3)])


@pytest.mark.parametrize(
    "mix", [np.eye(5), np.eye(5) - np.roll(np.eye(5), 1, axis=1)], ids=["ranges", "TDoA"]
)
def test_the_jacobian_of_the_ranges(mix):
    rng, suite = np.random.default_rng(0), suite_of(method="ranges")
    known = np.array([7, 0, 3, 2, 5]), mix, np.full(5, 7.0), rng.uniform(-0.1, 0, 5), *rng.normal(size=(2, 3))
    check_jacobian(
        RangeRows(suite.radio.places, ROOM_M, np.ones(3), *known), random_point(rng, suite.layout.size)
    )


def test_unusable_ranges_are_left_out_and_repeated_ones_give_their_median():
    anchors_m = np.r_[ROOM_M, ROOM_M[[0, 0]], [(np.nan, 0, 0)]]
    rows = rows_of([Ranges(0, anchors_m, np.array([5, np.nan, -1, np.inf, 2, 6, 40, 3]))])
    assert rows.measured_m.tolist() == [2, 6]
    assert (rows.mix @ rows.anchors_m).tolist() == ROOM_M[[4, 0]].tolist()
    assert rows_of([Ranges(0, [], [])]).anchors_m.shape == (0, 3)


@pytest.mark.parametrize(("anchors_m", "count"), [(np.r_[ROOM_M, -ROOM_M[:3]], 1), (CEILING_M, 2)])
def test_a_point_is_found_though_all_ranges_are_too_long_and_a_plane_of_anchors_mirrors_it(anchors_m, count):
    true_m, offset_m = np.array([1.0, -2.0, 0.5]), 1.0 * (count == 1)
    found_m = places(rows_of([Ranges(0, anchors_m, np.linalg.norm(anchors_m - true_m, axis=1) + offset_m)]))
    assert len(found_m) == count and found_m[0] == pytest.approx(true_m, abs=0.1)


@pytest.mark.parametrize("anchors_m", [ROOM_M[:4], ROOM_M[:, :2], ROOM_M.T])
def test_anchors_that_do_not_match_the_ranges_are_refused(anchors_m):
    with pytest.raises(InputError, match="one row of x, y, z for each range"):
        rows_of([Ranges(0, anchors_m, np.ones(5))])


def test_a_point_needs_three_anchors_off_one_line():
    assert fix_a_point(ROOM_M[:3], False) and not fix_a_point(ROOM_M[:3], True)
    assert not fix_a_point(ROOM_M[:2], False)
    assert not fix_a_point(np.outer(range(5), (1, 2, 0.5)), False)


def test_a_new_anchor_takes_the_slot_that_was_silent_longest():
    slots, anchors_m = Slots(), np.arange(3.0 * (SLOTS + 1)).reshape(-1, 3)
    assert slots.hear(0, anchors_m[:SLOTS])[1] == list(range(SLOTS))
    numbers, taken = slots.hear(1, np.delete(anchors_m, 3, axis=0)[::-1])
    assert (numbers.tolist(), taken) == ([3, 7, 6, 5, 4, 2, 1, 0], [3])
    assert slots.anchors_m[3].tolist() == anchors_m[-1].tolist()
