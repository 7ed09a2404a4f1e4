"""Seeded flights in hard places: clutter, walls, and the edges of what the terminal sees."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.campaign.figures import judge
from benchmarks.campaign.flights import draw, load_rig
from benchmarks.campaign.samples import Samples, synthesise
from benchmarks.campaign.samples import fly as fly_samples
from marvel.messages import Status
from tests.estimation.flights import fly


def figures(run):
    return judge(run.states, Samples(run.simulation.rig, [], run.truth))


@pytest.mark.parametrize(("setup", "limit_m"), [("default", 0.8), ("wide", 0.4)])
@pytest.mark.parametrize(
    "place",
    [{"scene": "yard"}, {"scene": "house", "motion": "square", "distance_m": 12, "size_m": 2.5}],
    ids=str,
)
def test_the_yard_and_the_house(setup, limit_m, place):
    found = figures(
        fly(load_rig(setup), seed=7, handheld_s=10, duration_s=25, rangefinder=setup == "wide", **place)
    )
    assert found["start_s"] < 10 and not found["misleading"] and not found["interrupted"]
    assert found["mean_m"] < limit_m and found["position_within"] > 0.95 and found["detail_changes"] <= 2


def test_a_position_is_published_before_the_heading_is_known():
    run = fly()
    early = [state for state in run.states if state.t_s > 1.5 and state.status == Status.INITIALISING]
    assert early and not any(state.heading_ok for state in early) and run.at(14).heading_ok
    true_m = run.truth.at(np.array([state.t_s for state in early])).position_m
    assert np.std([state.position_m for state in early] - true_m, axis=0).max() < 0.5


def test_with_its_first_position_as_the_origin_nothing_jumps_when_tracking_begins():
    states = fly(settings={"origin": "first_position"}).states
    first = next(row for row, state in enumerate(states) if state.status == Status.TRACKING)
    assert np.linalg.norm(states[first].position_m - states[first - 1].position_m) < 0.7
    assert np.linalg.norm(states[first].position_m) > 0.01


def test_a_long_hover_shows_no_heading():
    assert fly(motion="still", handheld_s=0, duration_s=30, seed=3).statuses() == {Status.INITIALISING}


@pytest.mark.parametrize(
    ("place", "cause"),
    [({"bearing_deg": 85}, "beside the antennas"), ({"distance_m": 2}, "close to the terminal")],
)
def test_where_the_bearing_is_poor_it_says_so_and_does_not_mislead(place, cause):
    run = fly(handheld_s=10, duration_s=22, **place)
    assert not figures(run)["misleading"] and cause in " ".join({state.detail for state in run.states})


def test_behind_the_terminal_that_is_named_as_a_possible_cause():
    run = fly(bearing_deg=170, distance_m=10, duration_s=12)
    assert "behind the terminal" in run.at(12).detail and Status.TRACKING not in run.statuses()


def test_a_false_accelerometer_is_not_called_clipping_without_clipped_samples():
    details = fly(duration_s=18, rangefinder=True, faults=[{"kind": "clipping", "start_s": 10}]).details()
    assert "accelerometer disagrees" in details and "clipping" not in details


def test_gentle_real_flight_among_clutter_does_not_start_on_a_wrong_heading(reference_data, monkeypatch):
    monkeypatch.setenv("MARVEL_DATA", str((reference_data / "euroc").parent))
    drawn = draw("fault_free", 180099)
    samples = synthesise(replace(drawn, scenario=drawn.scenario.model_copy(update={"duration_s": 18})))
    states = fly_samples(samples)
    assert np.isfinite(states[-1].position_m).all()
    for state in (each for each in states[::25] if each.status == Status.TRACKING):
        true = samples.truth.at(np.array([state.t_s])).rotation[0]
        assert np.degrees((Rotation.from_quat(state.quat_xyzw) * true.inv()).magnitude()) < 20
