"""The estimator when its inputs, or GTSAM, fail."""

from collections import deque
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from marvel.actors.estimator import Estimator as EstimatorNode
from marvel.cli.shipped import CONFIGS
from marvel.errors import InputError
from marvel.estimation import estimator, inbox
from marvel.estimation.sensors.backscatter.factors import Sweep
from marvel.estimation.series import KEEP_S
from marvel.estimation.window import chain
from marvel.graph.testing import Harness
from marvel.messages import ImuBatch, Status
from marvel.simulation.scenario import Scenario
from tests.estimation.flights import fly, samples, take
from tests.flight.states import state as made_up

TRACKING, COASTING, LOST = Status.TRACKING, Status.COASTING, Status.LOST


def sigma_m(state):
    return np.sqrt(np.trace(state.position_cov_m2))


@pytest.mark.parametrize("vibration", [0, 1, 3])
def test_standing_still_or_only_vibrating_it_names_the_motion_that_it_lacks(vibration):
    run = fly(motion="still", handheld_s=0, vibration=vibration, duration_s=6)
    assert run.statuses() == {Status.INITIALISING}
    assert "move" in run.at(6).detail and not run.at(6).heading_ok
    assert np.linalg.norm(run.at(6).position_m - run.at(2).position_m) < 1


def test_already_flying_it_starts():
    run = fly(duration_s=22, fix=lambda fix: fix if fix.t_s > 10 else None)
    assert run.at(22).status == TRACKING and run.score.while_tracking.position_max_m < 1.5


def test_too_few_fixes_never_track():
    run = fly(fix=lambda fix: fix if fix.index % 30 < 2 else None)
    assert run.statuses() == {Status.INITIALISING} and "too few radio fixes" in run.at(14).detail


def test_clocks_far_apart_are_one_error_that_names_both():
    with pytest.raises(InputError, match=r"radio's time is 1700000000.* IMU's 0\.1 s.*radio_start_s"):
        fly(fix=lambda fix: replace(fix, epoch_s=fix.epoch_s + 1.7e9))


def test_fixes_wait_for_a_missing_imu_in_a_bounded_queue(monkeypatch):
    monkeypatch.setattr(inbox, "MAX_WAITING", 20)
    run = fly(imu=lambda batch: take(batch, slice(0)))
    assert "no IMU sample" in run.updates[-1].state.detail
    assert max(len(each) for each in vars(run.estimator._inbox).values() if isinstance(each, deque)) == 20


def test_the_uncertainty_does_not_depend_on_the_imus_rate():
    slow, fast = (fly(imu_rate_hz=rate_hz, duration_s=9).at(9) for rate_hz in (100, 400))
    assert sigma_m(fast) == pytest.approx(sigma_m(slow), rel=0.1)


def test_repeated_swapped_and_non_finite_samples_and_a_gap_are_counted():
    def damage(batch):
        match round(batch.t_s * 10):
            case 70:
                return take(batch, [0, 1, 1, 2, 3, 5, 4, 6, 7, 8, 9])
            case 80:
                return replace(batch, accel_m_s2=np.r_[[[np.nan, 0, np.inf]], batch.accel_m_s2[1:]])
            case 90 | 91 | 92:
                return take(batch, slice(0))
        return batch

    run = fly(imu=damage)
    assert run.estimator.counts()["imu_skipped"] == 3 and run.estimator.counts()["imu_gaps"] == 1
    assert run.at(14).status == TRACKING and run.score.while_tracking.position_max_m < 1


def test_one_sample_stamped_far_ahead_does_not_block_the_rest():
    def damage(batch):
        return replace(batch, times_s=batch.times_s + 500 * (np.abs(batch.times_s - 8.05) < 0.001))

    run = fly(imu=damage)
    assert run.states[-1].t_s == pytest.approx(14, abs=0.06) and run.statuses(6) == {TRACKING}
    assert run.estimator.counts()["imu_skipped"] == 1


def test_after_three_seconds_without_radio_it_tracks_within_two_in_the_same_world():
    run = fly(duration_s=22, faults=[{"kind": "radio_gap", "start_s": 14, "duration_s": 3}])
    assert run.statuses(15.2, 16.9) == {COASTING} and run.statuses(19) == {TRACKING}
    assert sigma_m(run.at(16.9)) > 1.2 * sigma_m(run.at(14))
    assert np.linalg.norm(run.offset_m(19, 22) - run.offset_m(11, 14)) < 0.4
    assert run.at(22).resets == 0


def test_a_gap_longer_than_the_window_is_lost_by_the_deadline_and_recovers_unaided():
    run = fly(duration_s=40, fix=lambda fix: None if 12 < fix.t_s < 30 else fix)
    assert run.statuses(17.1, 30) == {LOST} and run.statuses(36) == {TRACKING}
    assert run.score.while_tracking.position_max_m < 1.5
    assert np.linalg.norm(run.offset_m(36, 40) - run.offset_m(8, 12)) < 0.7
    assert np.ptp(run.estimator._onboard.imu.samples.times_s) < KEEP_S + 1


def test_a_warning_counts_its_time_from_the_first_state(monkeypatch):
    published = [made_up(1.8e9), made_up(1.8e9 + 7, status=LOST, detail="no fix")]
    monkeypatch.setattr(estimator.Estimator, "add_imu", lambda *_: published)
    node = Harness(EstimatorNode, {"rig": CONFIGS / "rigs" / "default.yaml"})
    node.feed("imu", ImuBatch(1.8e9 + 7, np.empty(0), np.empty((0, 3)), np.empty((0, 3))))
    assert node.warnings == ["lost at 7.0 s: no fix"]


def test_when_the_algebra_fails_it_rebuilds_announces_a_reset_and_tracks_on(monkeypatch):
    link = chain.link

    def failing(last, step, *rest):
        if 10 < step.t_s < 10.1:
            with chain.algebra():
                np.linalg.cholesky(-np.eye(2))
        return link(last, step, *rest)

    monkeypatch.setattr(chain, "link", failing)
    node = Harness(EstimatorNode, {"rig": CONFIGS / "rigs" / "default.yaml"}, restarts=2)
    for tick, fix in samples(Scenario(duration_s=14, handheld_s=6))[1]:
        for port, message in {"baro": tick.baro, "imu": tick.imu, "fixes": fix}.items():
            node.feed(port, message)
    states = [state for batch in node.sent["states"] for state in batch.states if state.t_s > 9]
    assert {state.status for state in states} == {TRACKING}
    assert (states[0].resets, states[-1].resets) == (2, 3) and "reset at" in node.warnings[0]
    assert np.linalg.norm(np.diff([state.position_m for state in states], axis=0), axis=1).max() < 0.4


@pytest.mark.parametrize("error", [ValueError, IndexError, RuntimeError, np.linalg.LinAlgError])
def test_a_bug_in_a_factor_is_a_traceback(monkeypatch, error):
    def buggy(*_):
        raise error("a bug")

    # Only the solver calls a factor so, when it solves the window again.
    monkeypatch.setattr(Sweep, "__call__", buggy)
    with pytest.raises(error, match="a bug"):
        fly(manual=True, settings={"relinearise_rad": 1e-9})


@pytest.mark.parametrize("kind", ["dead_tag", "dead_antenna", "interference"])
def test_it_goes_on_with_what_is_left(kind):
    run = fly(faults=[{"kind": kind, "start_s": 7}])
    assert run.statuses(6) == {TRACKING} and run.score.best_fit.position_mean_m < 0.4


@pytest.mark.parametrize(
    "damage",
    [
        lambda batch: replace(batch, accel_m_s2=batch.accel_m_s2 * [1, 1, -1]),
        lambda batch: replace(batch, gyro_rad_s=batch.gyro_rad_s[:, [1, 0, 2]]),
    ],
    ids=["one axis mirrored", "gyro axes swapped"],
)
def test_an_imu_that_contradicts_the_radio_is_never_tracked(damage):
    run = fly(imu=damage, duration_s=9)
    assert TRACKING not in run.statuses() and "the IMU's" in run.at(9).detail


@pytest.mark.parametrize(
    "mistake",
    [
        {"faults": [{"kind": "swapped_cables", "other_antenna": 2}]},
        {"imu": lambda batch: replace(batch, accel_m_s2=-batch.accel_m_s2)},
    ],
    ids=["outer cables swapped", "accelerometer negated"],
)
def test_a_mirror_image_is_named_and_not_tracked(mistake):
    run = fly(duration_s=6, **mistake)
    assert TRACKING not in run.statuses() and "mirrored" in run.at(6).detail


def test_tags_listed_the_wrong_way_round_are_said_to_be_upside_down():
    def swapped(fix):
        arrays = {name: each for name, each in vars(fix).items() if np.shape(each) == (4,)}
        return replace(fix, **{name: each[[0, 3, 2, 1]] for name, each in arrays.items()})

    assert "upside down" in fly(duration_s=7, tag_clock_ppm=0, fix=swapped).at(7).detail


def test_a_burst_of_false_turning_is_lost_within_half_a_second_and_then_found_again():
    def burst(batch):
        return replace(batch, gyro_rad_s=batch.gyro_rad_s + 10.0 * (round(batch.t_s * 10) == 120))

    run = fly(imu=burst, duration_s=22)
    assert run.statuses(12.5, 14) == {LOST} and run.statuses(20) == {TRACKING} and run.at(22).resets == 1
    turn = Rotation.from_quat(run.at(22).quat_xyzw) * run.truth.rotation[-1].inv()
    assert np.degrees(turn.magnitude()) < 8
    assert np.linalg.norm(run.offset_m(20, 22) - run.offset_m(8, 11.8)) < 1


def test_ranges_that_leap_and_stay_are_not_believed():
    run = fly(fix=lambda fix: replace(fix, range_m=fix.range_m + 30 * (fix.t_s > 10)))
    assert TRACKING not in run.statuses(11.5, 13) and run.score.while_tracking.position_max_m < 1
