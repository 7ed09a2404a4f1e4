"""The estimator with `method: ranges`, on synthesised ranges."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.uwb import SETTINGS, in_turn, run
from benchmarks.uwb.running import states_of
from marvel.errors import InputError
from marvel.estimation.estimator import Estimator
from marvel.evaluation.score import compare, score
from marvel.evaluation.trajectory import Track
from marvel.messages import Ranges, Status
from marvel.rig import Placement, Rig
from tests.ranges.flights import CEILING_M, ROOM_M, fly


def updates_of(flight, rig=None):
    estimator, updates = Estimator(rig or Rig(), SETTINGS), []
    for batch, ranges in in_turn(flight.imu, flight.ranges):
        estimator.add_imu(batch)
        updates.append(estimator.add_ranges(ranges))
    return updates


def status_at(track, t_s):
    return track.status[track.times_s.searchsorted(t_s)]


def check(track, flight, most_deg=12):
    scored = score(track, flight.truth)
    assert track.tracking[-1]
    assert scored.best_fit.position_mean_m < 0.3
    assert scored.while_tracking.position_max_m < 1
    assert scored.while_tracking.attitude_max_deg < most_deg
    assert scored.position_consistency.within_3_sigma > 0.95
    assert scored.attitude_consistency.within_3_sigma > 0.95


def test_it_finds_the_anchors_frame_and_takes_a_given_extrinsic():
    extrinsic = Placement(position_m=(0.2, -0.1, 0.1), quat_xyzw=(0.6, 0, 0, 0.8))
    flight = fly(0, 16, bob_m=0.5, extrinsic=extrinsic)
    updates = updates_of(flight, Rig(extrinsic=extrinsic))
    track, found = Track.from_states(update.state for update in updates), updates[-1].calibration
    check(track, flight)
    anchors_m = (
        Rotation.from_quat(found["anchors_quat_xyzw"]).apply(flight.anchors_m) + found["anchors_position_m"]
    )
    alignment = compare(track, flight.truth).alignment
    true_m = alignment.rotation.apply(flight.true_anchors_m) + alignment.translation_m
    np.testing.assert_allclose(anchors_m, true_m, atol=0.7)
    assert found["extrinsic_quat_xyzw"] == pytest.approx(extrinsic.quat_xyzw)


def test_outliers_a_blocked_anchor_and_a_large_gyro_bias_do_no_harm():
    flight, rng = fly(1, 18, bob_m=0.5), np.random.default_rng(1)
    flight.imu.gyro_rad_s[:] += (0.05, -0.04, 0.05)
    flight.range_m += (rng.random(flight.range_m.shape) < 0.08) * rng.uniform(0.5, 20, flight.range_m.shape)
    flight.range_m[flight.during(13), 0] += 1.5
    check(run(flight.imu, flight.ranges), flight)


def test_more_anchors_than_slots_may_answer_a_few_at_a_time():
    flight = fly(2, 17, np.r_[ROOM_M, CEILING_M, -ROOM_M[:3] * 0.8], bob_m=0.5)
    flight.range_m[np.add.outer(np.arange(len(flight.times_s)), np.arange(12)) % 3 > 0] = np.nan
    check(run(flight.imu, flight.ranges), flight)


def test_anchors_in_one_plane_need_motion_across_it():
    assert {update.state.status for update in updates_of(fly(3, 12, CEILING_M))} == {Status.INITIALISING}
    flight = fly(3, 15, CEILING_M, bob_m=0.6)
    check(run(flight.imu, flight.ranges), flight)


def test_anchors_on_the_floor_do_not_put_the_first_position_under_it():
    flight = fly(3, 18, ROOM_M[:4] * (1, 1, 0) + (0, 0, -1), bob_m=0.5, level=True)
    track = Track.from_states(states_of(flight.imu, flight.ranges))
    track = track[np.isfinite(track.position_m[:, 2]) & flight.truth.covers(track.times_s)]
    true_m = flight.truth.at(track.times_s).position_m[:, 2]
    assert track.tracking[-1] and abs(track.position_m[-1, 2] - (true_m[-1] - true_m[0])) < 1


def test_tdoa_of_many_anchors_may_share_a_distant_reference():
    anchors_m = [(x, y, 2.5 if (x + y) % 2 else -1.5) for x in (-13, -4, 5, 12) for y in (-6, 1, 6)]
    flight = fly(1, 19, np.array(anchors_m, float), bob_m=0.5, level=True)
    reference_m = np.tile(flight.anchors_m[0], (11, 1))
    messages = [
        Ranges(each.t_s, each.anchors_m[1:], each.range_m[1:] - each.range_m[0], references_m=reference_m)
        for each in flight.ranges
    ]
    assert run(flight.imu, messages).tracking[-1]


@pytest.mark.parametrize(("scale", "shift_s"), [(1e9, 0), (1, -0.4)])
def test_rows_whose_times_are_far_from_their_messages_are_refused(scale, shift_s):
    flight = fly(0, 3)
    messages = [replace(each, epochs_s=np.full(5, each.t_s * scale + shift_s)) for each in flight.ranges]
    with pytest.raises(InputError, match="epochs_s up to"):
        run(flight.imu, messages)


def test_one_late_row_is_left_out():
    flight = fly(0, 3)
    messages = [replace(each, epochs_s=each.t_s - np.array([5, 0, 0, 0, 0])) for each in flight.ranges]
    assert np.isfinite(run(flight.imu, messages).position_m[-1]).all()


def test_empty_messages_are_not_blamed_on_the_anchors():
    flight = fly(0, 3)
    flight.range_m[:] = np.nan
    assert "too few radio fixes" in updates_of(flight)[-1].state.detail


def test_it_coasts_is_lost_and_comes_back_in_the_same_world():
    flight = fly(4, 27, bob_m=0.5)
    flight.range_m[flight.during(13, 20)] = np.nan
    track = run(flight.imu, flight.ranges)
    assert [status_at(track, t_s) for t_s in (12.9, 14.5, 19, 24)] == [
        "tracking",
        "coasting",
        "lost",
        "tracking",
    ]
    check(track[track.tracking], flight)


def test_after_a_blow_to_the_imu_it_is_lost_and_starts_again_in_the_same_world():
    flight = fly(30, 28, bob_m=0.5)
    flight.imu.gyro_rad_s[1200:1220] += 5
    track = run(flight.imu, flight.ranges)
    assert [status_at(track, t_s) for t_s in (11.9, 13.5)] == ["tracking", "lost"]
    check(track[track.tracking & (abs(track.times_s - 12.75) > 0.75)], flight, most_deg=20)


def test_two_anchors_do_not_count_as_tracking():
    flight = fly(5, 15, bob_m=0.5)
    flight.range_m[flight.during(12), 2:] = np.nan
    track = run(flight.imu, flight.ranges)
    assert status_at(track, 11.9) == "tracking"
    assert not track.tracking[track.times_s > 13.7].any()


def unheard(flight):
    flight.range_m[:, 2:] = np.nan


def swapped(flight):
    flight.anchors_m[[0, 1]] = flight.anchors_m[[1, 0]]


def mirrored(flight):
    flight.anchors_m[:, 0] *= -1


@pytest.mark.parametrize(
    ("damage", "lacking"),
    [(unheard, "too few anchors"), (swapped, "anchors' coordinates"), (mirrored, "left-handed")],
)
def test_a_wrong_set_up_is_named_and_never_tracked(damage, lacking):
    flight = fly(26, 16, bob_m=0.5)
    damage(flight)
    states = [update.state for update in updates_of(flight)]
    assert {state.status for state in states} == {Status.INITIALISING}
    assert any(lacking in state.detail for state in states if state.t_s > 10)


def test_standing_still_never_tracks():
    states = [update.state for update in updates_of(fly(6, 7, motion="still"))]
    assert {state.status for state in states} == {Status.INITIALISING}
    assert "motion" in states[-1].detail
