"""The campaigns' draws, and their verdicts on made-up tracks."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.campaign.__main__ import PAGE, parse_settings
from benchmarks.campaign.figures import judge, summarise
from benchmarks.campaign.flights import CAMPAIGNS, DISTANCES_M, MOST_FLIGHTS, draw, load_rig, seeds
from benchmarks.campaign.samples import Samples, synthesise
from benchmarks.campaign.tables import advice, tables, worst_flights
from marvel.errors import InputError
from marvel.messages import Status
from marvel.rig import Rig
from marvel.simulation.scenario import Scenario
from marvel.simulation.simulation import Simulation
from tests.evaluation.flights import START_S, eight, elsewhere, states, times

TRUTH = eight(times())


def judged(from_s=0.0, to_s=0.0, up_m=0.0, sigma_m=0.1, **changes):
    """An exact track in another frame, but for one stretch."""
    made = [
        replace(state, position_m=np.add(state.position_m, [0, 0, up_m]), **changes)
        if from_s <= state.t_s - START_S < to_s
        else state
        for state in states(elsewhere(TRUTH), sigma_m)
    ]
    return judge(made, Samples(Rig(), [], TRUTH))


def test_an_exact_track_has_no_fault():
    figures = judged()
    assert figures["worst_m"] < 1e-6 and figures["position_within"] == figures["attitude_within"] == 1
    assert not (figures["misleading"] or figures["interrupted"] or figures["advice"])


def test_misleading_is_tracking_while_far_wrong_and_sure():
    figures = judged(8, 10, up_m=1.1)
    assert figures["misleading"] and not figures["interrupted"]
    assert figures["misleading_s"] == pytest.approx(2, abs=0.05)
    assert figures["position_within"] == pytest.approx(0.9, abs=0.01)
    assert not judged(8, 10, up_m=0.9)["misleading"]
    assert not judged(8, 10, up_m=1.1, sigma_m=0.3)["misleading"]
    assert not judged(8, 10, up_m=1.1, status=Status.COASTING)["misleading"]


@pytest.mark.parametrize(
    "change", [{"status": Status.COASTING}, {"status": Status.LOST}, {"height_ok": False}]
)
def test_a_moment_without_tracking_or_height_is_an_interruption(change):
    assert judged(8, 8.05, **change)["interrupted"]
    assert not judged(0, 1, **change)["interrupted"]


def test_a_provisional_position_is_not_scored():
    figures = judged(0, 4, up_m=30, status=Status.INITIALISING)
    assert figures["worst_m"] < 1e-6 and figures["first_position_s"] == 0
    assert figures["start_s"] == pytest.approx(4, abs=0.1)


def test_the_summary_and_the_tables_count_every_kind_of_failure():
    flights = [
        judged(8, 10, up_m=2),
        judged(8, 10, status=Status.LOST, detail="no fix for 5 s"),
        judged(0, 20, status=Status.INITIALISING),
    ]
    summary = summarise(flights)
    assert summary["misleading"] == summary["interrupted"] == summary["never_started"] == 1
    assert summary["prompt_starts"] == pytest.approx(2 / 3) and summary["detail_changes"] == 2
    results = [(draw("edges", seed), figures) for seed, figures in enumerate(flights)]
    assert "| All | 3 | 1 | 1 | 1 |" in tables(results) and "| no fix for N s | 1 | 1 |" in advice(results)
    assert [line[0] for line in worst_flights(results).splitlines()] == ["0", "2", "1"]


@pytest.mark.parametrize("campaign", CAMPAIGNS)
def test_each_campaign_has_its_place_in_the_manual(campaign):
    assert f"<!-- end {campaign} -->" in PAGE.read_text(encoding="utf-8")


def test_no_seed_serves_both_tuning_and_reporting():
    blocks = [seeds(name, MOST_FLIGHTS + 1, tuning=tuning) for name in CAMPAIGNS for tuning in (False, True)]
    assert len(set().union(*blocks)) == sum(map(len, blocks))


def test_scenes_setups_and_motions_have_equal_shares():
    flights = [draw("fault_free", seed) for seed in seeds("fault_free")]
    counts = Counter((each.setup, each.scenario.scene, bool(each.scenario.flight)) for each in flights)
    assert len(counts) == 24 and len(set(counts.values())) == 1


def test_each_drawn_fault_fits_its_rig():
    for seed in seeds("faults", 48, tuning=True):
        flight = draw("faults", seed)
        assert 1 <= len(flight.scenario.faults) <= 3
        flight.scenario.model_copy(update={"flight": None, "flight_start_s": 0}).check(load_rig(flight.setup))


def test_settings_are_given_by_key():
    assert parse_settings(["window=20"]).window == 20
    with pytest.raises(ValueError, match="windoe"):
        parse_settings(["windoe=20"])


@pytest.mark.parametrize("scene", DISTANCES_M)
@pytest.mark.parametrize("bearing_deg", [90, -135, 180])
def test_a_vehicle_can_be_beside_and_behind_the_terminal(scene, bearing_deg):
    simulation = Simulation(Rig(), Scenario(scene=scene, bearing_deg=bearing_deg, duration_s=0.1))
    (tick,) = simulation.ticks()
    position_m = tick.truth.position_m[0]
    assert position_m[0] == pytest.approx(20 * np.cos(np.radians(bearing_deg)), abs=0.5)
    for mirror in simulation.radio.scene.mirrors:  # none stands between the terminal and the vehicle
        assert (position_m @ mirror.normal - mirror.offset_m) * mirror.offset_m < 0


def test_a_real_flight_can_begin_part_way(reference_data):
    flight = draw("fault_free", 1)

    def begun(start_s, duration_s):
        changes = {
            "flight": reference_data / "euroc" / "V1_02_medium",
            "flight_start_s": start_s,
            "duration_s": duration_s,
        }
        return synthesise(replace(flight, scenario=flight.scenario.model_copy(update=changes)))

    earlier, later = begun(20, 1.1), begun(21, 0.1)
    assert later.truth.position_m[0] == pytest.approx(earlier.truth.position_m[100], abs=1e-4)
    assert later.sweeps[0].imu.gyro_rad_s[5].tolist() in earlier.sweeps[10].imu.gyro_rad_s.tolist()
    with pytest.raises(InputError, match="flight_start_s"):
        begun(200, 1)
