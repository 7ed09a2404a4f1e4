"""The figures of benchmarks.uwb, on states whose errors are known, and its baseline on real flights."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import uwb
from marvel.messages import Ranges, Status
from tests.evaluation.flights import START_S, eight, elsewhere, states, times


def test_a_late_start_and_two_misleading_seconds_are_counted():
    truth = eight(times())
    flight = uwb.Flight(None, [Ranges(START_S, np.zeros((1, 3)), np.ones(1))], truth.without_attitude())
    made = states(elsewhere(truth), status=lambda t_s: Status.TRACKING if t_s >= 1 else Status.INITIALISING)
    made[50:150] = [replace(state, status=Status.INITIALISING, heading_ok=False) for state in made[50:150]]
    made[500:600] = [
        replace(state, position_m=state.position_m + 2 * np.eye(3)[2]) for state in made[500:600]
    ]
    figures = uwb.score_states(flight, made)
    assert (figures.position_after_s, figures.tracking_after_s) == pytest.approx((1.0, 2.94), abs=0.02)
    assert (figures.tracking_share, figures.misleading_s) == pytest.approx((1.0, 2.0), abs=0.01)
    assert figures.within_3_sigma == pytest.approx(750 / 850)
    assert figures.rms_m == pytest.approx(2 * np.sqrt(100 * 850) / 950)


@pytest.mark.parametrize(("name", "most_m"), [("ranges-slow", 0.04), ("ranges-3", 0.25), ("tdoa-1", 0.32)])
def test_the_plain_filter_is_a_fair_rival_even_with_ranges_too_long(reference_data, name, most_m):
    folder = reference_data / "uwb-flights" / name
    assert uwb.plain_rms_m(uwb.load(folder.parents[1], name).lengthened(1.0)) < most_m
