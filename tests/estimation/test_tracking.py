"""The tight method on sound flights. The limits are loose: accuracy is measured in benchmarks/."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from marvel.cli.shipped import CONFIGS
from marvel.estimation.state import GYRO_BIAS, VELOCITY, Belief, Point
from marvel.graph.spec.validation import load_model
from marvel.messages import ImuBatch, Status
from marvel.rig import Rig
from tests.estimation.flights import fly, suite_of


def test_it_starts_from_no_prior_and_calibrates_itself():
    run = fly(time_offset_s=0.018, tag_clock_ppm=-17, settings={"publish_hz": 50})
    assert run.statuses(0, 2) == {Status.INITIALISING} and run.statuses(6) == {Status.TRACKING}
    assert run.score.best_fit.position_mean_m < 0.3 and run.score.best_fit.attitude_mean_deg < 3
    assert run.score.position_consistency.within_3_sigma > 0.95
    first = next(state for state in run.states if state.status == Status.TRACKING)
    assert first.position_m == pytest.approx(0, abs=1e-9)
    assert np.diff([state.t_s for state in run.states]).max() < 1 / 30

    found, true = run.updates[-1].calibration, run.simulation.vehicle.imu_T_tags
    turn = Rotation.from_quat(found["extrinsic_quat_xyzw"]) * Rotation.from_quat(true.quat_xyzw).inv()
    assert np.degrees(turn.magnitude()) < 5
    assert found["extrinsic_position_m"] == pytest.approx(true.position_m, abs=0.08)
    assert found["time_offset_s"] == pytest.approx(0.018, abs=0.005)
    assert found["tag_clock_ppm"] == pytest.approx(-17, abs=0.2)
    assert found["terminal_position_m"] == pytest.approx(run.offset_m(6, 14), abs=1.5)


def test_a_manual_start_tracks_at_once_without_motion():
    run = fly(manual=True, motion="still", handheld_s=0, duration_s=3)
    assert run.statuses(0.3) == {Status.TRACKING}
    assert run.score.first_pose.position_max_m < 0.5


def test_it_holds_heading_in_a_hover_though_the_gyro_bias_shifts():
    def shifted(batch):
        return replace(batch, gyro_rad_s=batch.gyro_rad_s + 0.003 * (batch.t_s > 10) * up)

    truth = fly(motion="hover", duration_s=30, fix=lambda _: None).truth
    up = truth.rotation[-1].inv().apply([0, 0, 1])
    errors = fly(motion="hover", duration_s=30, imu=shifted).errors()
    heading_deg = np.degrees(errors.attitude_error_rad[errors.estimate.times_s > 10, 2])
    assert abs(heading_deg[-1] - heading_deg[0]) < 2  # the gyro alone would turn 3.4 degrees


@pytest.mark.parametrize(
    ("rig_name", "scenario", "limit_m"),
    [
        ("default", {"scene": "three_walls", "distance_m": 12}, 1.0),
        ("default", {"barometer": False, "rangefinder": True}, 0.3),
        ("three_tags", {}, 0.4),
        ("l_array", {"barometer": False}, 0.8),
    ],
)
def test_other_rigs_and_scenes(rig_name, scenario, limit_m):
    run = fly(load_model(CONFIGS / "rigs" / f"{rig_name}.yaml", Rig), **scenario)
    assert run.at(14).status == Status.TRACKING
    assert run.score.best_fit.position_mean_m < limit_m


def test_without_a_height_sensor_it_says_that_the_height_is_uncertain():
    run = fly(barometer=False)
    assert run.score.best_fit.horizontal_mean_m < 0.5
    assert run.score.pinned_position_consistency.within_3_sigma_xyz[2] > 0.95
    assert "barometer" in run.at(14).detail and not run.at(14).height_ok


@pytest.mark.parametrize("turns", [1, 0.5])
def test_a_slip_that_the_receiver_missed_does_not_move_the_pose(turns):
    def slipped(fix):
        return replace(fix, carrier_m=fix.carrier_m + (fix.t_s > 10) * np.array([0, 0, 0.164 * turns, 0]))

    sound, run = fly().at(14), fly(fix=slipped).at(14)
    turn = Rotation.from_quat(run.quat_xyzw) * Rotation.from_quat(sound.quat_xyzw).inv()
    assert np.linalg.norm(run.position_m - sound.position_m) < 0.1 and np.degrees(turn.magnitude()) < 0.5


@pytest.mark.parametrize(
    ("shake_m_s2", "turn_rad_s", "speed_m_s", "resting"),
    [(0.02, 0, 0, True), (0.3, 0, 0, False), (0.02, 0.2, 0, False), (0.02, 0, 0.5, False)],
)
def test_rest_is_told_from_a_hover_a_turntable_and_a_smooth_ride(shake_m_s2, turn_rad_s, speed_m_s, resting):
    rng, suite = np.random.default_rng(0), suite_of()
    gyro, accel = rng.normal([0, 0, 0.05 + turn_rad_s], 0.002, (100, 3)), rng.normal(0, shake_m_s2, (100, 3))
    suite.imu.add(ImuBatch(1.0, np.arange(1, 101) / 100, gyro, accel + np.array([0, 0, 9.80665])))
    vector = np.zeros(suite.layout.size)
    vector[VELOCITY], vector[GYRO_BIAS] = (speed_m_s, 0, 0), (0, 0, 0.05)
    step = suite.step(Belief(0.9, Point(np.eye(3), vector), 0.002**2 * np.eye(len(vector))), 1.0, {})
    assert any(len(factor.sigma) == 6 for factor in step.factors) == resting


def test_the_headline_accuracy_holds_on_seeded_flights():
    """The targets for the open field at 20 m, with room for there being only three short flights."""
    scores = [fly(seed=seed, handheld_s=10, duration_s=25).score for seed in (100, 101, 102)]
    assert np.mean([each.pinned.position_mean_m for each in scores]) < 0.22
    assert np.mean([each.pinned.attitude_mean_deg for each in scores]) < 2.5
    for part in ("pinned_position_consistency", "pinned_attitude_consistency"):
        assert np.mean([getattr(each, part).within_3_sigma_all_axes for each in scores]) > 0.95
        assert np.median([getattr(each, part).sigma_over_rms for each in scores]) < 3
