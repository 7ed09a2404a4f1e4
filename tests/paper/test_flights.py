"""Whole flights with `method: paper`."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.accuracy.cases import EIGHT, WALLS, manual
from benchmarks.accuracy.flights import fly
from benchmarks.accuracy.samples import synthesise
from marvel.estimation.estimator import Estimator
from marvel.estimation.settings import Settings
from marvel.messages import Status
from tests.outputs.commands import marvel, replay, summary_of


def assert_tracked(figures, position_m=0.6, attitude_deg=8):
    assert figures["position_m"] < position_m and figures["attitude_deg"] < attitude_deg
    assert figures["worst_m"] < 3 and figures["worst_deg"] < 20


def updates_of(case):
    samples = synthesise(case.samples, 1)
    rig = samples.simulation.surveyed_rig() if case.manual_start else samples.simulation.rig
    estimator = Estimator(rig, Settings(method="paper", publish_hz=1))
    for tick, fix in zip(samples.ticks, samples.fixes, strict=True):
        estimator.add_baro(tick.baro)
        estimator.add_imu(tick.imu)
        yield estimator.add_fix(fix)


def test_an_online_start_finds_the_pose_and_the_extrinsic():
    figures = fly("paper", EIGHT.but(duration_s=31), 1)
    assert_tracked(figures)
    assert figures["extrinsic_deg"] < 20


@pytest.mark.parametrize("rig_name", ["paper", "paper_two_carriers"])
def test_a_manual_start_tracks_at_once_on_the_papers_rigs(rig_name):
    figures = fly("paper", manual(replace(EIGHT.but(duration_s=11), rig_name=rig_name)), 1)
    assert_tracked(figures)
    assert figures["tracked_s"] < 0.5


def test_the_window_refines_the_terminal():
    """The walls add 0.9 m to every range, which only a farther terminal explains."""
    case = manual(WALLS.but(duration_s=6, motion="still", handheld_s=0, bearing_deg=0))
    *_, last = updates_of(case)
    assert last.calibration["terminal_position_m"][0] < -12.4


def test_a_real_flight_whose_first_linear_start_is_70_degrees_out(reference_data):
    case = EIGHT.but(flight=reference_data / "euroc" / "V1_02_medium", duration_s=32)
    assert_tracked(fly("paper", case, 1005))


def test_a_vehicle_at_rest_is_told_to_move():
    *_, last = updates_of(EIGHT.but(motion="still", handheld_s=0, duration_s=9))
    assert last.state.status == Status.INITIALISING and "move the vehicle" in last.state.detail


def test_antennas_in_reverse_order_are_named():
    *_, last = updates_of(EIGHT.but(duration_s=9, faults=[{"kind": "swapped_cables", "other_antenna": 2}]))
    assert last.state.status == Status.INITIALISING and "order of the antennas" in last.state.detail


def test_a_fault_that_moves_the_radio_is_not_followed():
    swap = {"kind": "swapped_cables", "other_antenna": 2, "start_s": 4}
    updates = list(updates_of(manual(EIGHT.but(bearing_deg=25, duration_s=7, faults=[swap]))))
    assert all(each.state.status == Status.TRACKING for each in updates[10:40])
    assert all(each.state.status != Status.TRACKING for each in updates[55:])


def test_a_replay_takes_the_method_from_the_command_line(tmp_path):
    marvel("simulate", "--out", tmp_path / "flight", "--seconds", "1.5", "--manual-start")
    replay(tmp_path / "flight", tmp_path / "out", "--set", "estimator.method=paper")
    (tmp_path / "flight" / "radio.sigmf-data").unlink()
    summary = summary_of(tmp_path / "out")
    assert summary["errors"]["while_tracking"]["position_max_m"] < 0.3
    assert "time_offset_s" not in summary["calibration"]  # which only the tight method estimates
    assert np.isfinite(summary["calibration"]["terminal_position_m"]).all()
