from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from marvel.evaluation.score import score, time_to_track_s
from marvel.evaluation.trajectory import Track, Trajectory
from marvel.messages import Status
from tests.evaluation.flights import START_S, eight, elsewhere, noisy, states, times

TRUTH = eight(times(rate_hz=130))
# The mean length of a vector of three unit normals.
MEAN_LENGTH = 2 * np.sqrt(2 / np.pi)


def track(poses, **options):
    return Track.from_states(states(poses, **options))


@pytest.mark.parametrize("heading_deg", [-179, -60, 0, 90, 180])
def test_the_world_frame_is_no_error(heading_deg):
    result = score(track(elsewhere(eight(times()), (0, 0, heading_deg))), TRUTH)
    for errors in (result.pinned, result.best_fit, result.first_pose, result.relative):
        assert errors.position_max_m < 1e-3
        assert errors.attitude_max_deg < 0.01


def test_a_tilted_world_is_an_error():
    result = score(track(elsewhere(eight(times()), (5, 0, 40))), TRUTH)
    assert result.best_fit.attitude_mean_deg == pytest.approx(5, abs=0.1)
    assert result.best_fit.vertical_mean_m > 0.05


def test_known_noise_gives_its_mean():
    result = score(track(elsewhere(noisy(eight(times())))), TRUTH)
    assert result.best_fit.position_mean_m == pytest.approx(0.1 * MEAN_LENGTH, rel=0.05)
    assert result.best_fit.attitude_mean_deg == pytest.approx(np.degrees(0.01) * MEAN_LENGTH, rel=0.05)
    assert result.first_pose.position_mean_m > result.best_fit.position_mean_m


def test_drift_shows_as_relative_error():
    poses = eight(times())
    drift_m = np.outer(poses.times_s - START_S, [0, 0, 0.05])
    result = score(track(Trajectory(poses.times_s, poses.position_m + drift_m, poses.quat_xyzw)), TRUTH)
    assert result.relative.vertical_mean_m == pytest.approx(0.05, rel=0.01)
    assert result.first_pose.position_max_m == pytest.approx(1.0, rel=0.01)
    assert result.best_fit.position_max_m == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize(("stated_m", "share"), [(0.1, 0.997), (0.1 / 3, 0.683), (0.4, 1.0)])
def test_consistency_tells_honest_from_overconfident_and_cautious(stated_m, share):
    consistency = score(track(noisy(eight(times())), sigma_m=stated_m), TRUTH).position_consistency
    assert consistency.within_3_sigma == pytest.approx(share, abs=0.02)
    assert consistency.sigma_over_rms == pytest.approx(stated_m / 0.1, rel=0.05)


def test_the_first_position_is_pinned_and_only_the_heading_is_fitted():
    poses = eight(times())
    poses.position_m[0, 2] -= 0.4
    poses.quat_xyzw[0] = (Rotation.from_euler("zx", [0.3, 0.2]) * poses.rotation[0]).as_quat()
    result = score(track(elsewhere(poses)), TRUTH)
    assert result.pinned.vertical_mean_m == pytest.approx(0.4, abs=1e-3)
    assert result.pinned.horizontal_mean_m < 1e-3 and result.best_fit.position_mean_m < 2e-3
    assert result.pinned.attitude_mean_deg < 0.05
    assert result.pinned_position_consistency.within_3_sigma_all_axes == pytest.approx(0.001)
    assert result.pinned_position_consistency.nees == pytest.approx(16, rel=0.01)
    assert result.position_consistency.within_3_sigma_all_axes == pytest.approx(0.999)


def test_the_heading_turns_about_the_first_position():
    poses = eight(times())
    poses.position_m[0, :2] += [0.5, -0.3]
    offsets_m, true_m = (each.position_m - each.position_m[0] for each in (poses, eight(times())))
    turns = Rotation.from_rotvec(np.outer(np.linspace(-0.2, 0.2, 401), [0, 0, 1]))
    least_m = min(np.sqrt(np.mean((turn.apply(true_m) - offsets_m) ** 2) * 3) for turn in turns)
    assert score(track(elsewhere(poses)), TRUTH).pinned.position_rms_m == pytest.approx(least_m, abs=1e-4)


def test_all_axes_count_at_once_and_the_first_pose_may_be_certain():
    first, *rest = states(noisy(eight(times()), exact_rows=[0]), sigma_m=0.1 / 3)
    result = score(Track.from_states([replace(first, position_cov_m2=np.zeros((3, 3))), *rest]), TRUTH)
    assert result.pinned_position_consistency.within_3_sigma_all_axes == pytest.approx(0.683**3, abs=0.04)
    assert result.pinned_position_consistency.nees == pytest.approx(27, rel=0.1)
    assert result.pinned_attitude_consistency.nees == pytest.approx(3, rel=0.1)


def test_a_hover_takes_its_heading_from_the_attitudes():
    turning = eight(times())
    hover = Trajectory(turning.times_s, np.zeros_like(turning.position_m), turning.quat_xyzw)
    result = score(track(elsewhere(noisy(hover))), hover)
    assert result.best_fit.attitude_mean_deg < 1.0 and result.pinned.attitude_mean_deg < 1.0
    assert result.tracked_after_moving_s is None


def test_only_poses_offered_to_fly_on_are_scored():
    def status(elapsed_s):
        stages = [(3, Status.INITIALISING), (10, Status.TRACKING), (10.1, Status.COASTING), (12, Status.LOST)]
        return next((status for end_s, status in stages if elapsed_s < end_s), Status.TRACKING)

    poses = eight(times())
    poses.position_m[500:505, 2] += 1
    poses.position_m[505:600] += 100
    published = track(poses, status=status)
    result = score(published, TRUTH)
    assert result.poses == 1000 - 150 - 95
    assert result.best_fit.position_max_m == pytest.approx(1, abs=0.02)
    assert result.while_tracking.position_max_m < 0.02
    assert time_to_track_s(published) == pytest.approx(3)
    assert result.tracked_after_moving_s == pytest.approx(3, abs=0.05)


def test_truth_is_not_invented_across_its_gaps_or_beyond_its_ends():
    elapsed_s = TRUTH.times_s - START_S
    truth = TRUTH[(elapsed_s < 5) | ((elapsed_s > 9) & (elapsed_s < 15))]
    result = score(track(eight(times())), truth)
    assert result.poses == pytest.approx(11 * 50, abs=3)
    assert result.best_fit.position_max_m < 1e-3


def test_a_quaternion_and_its_negative_are_one_attitude():
    signs = np.where(np.arange(len(TRUTH)) % 2, 1, -1)[:, None]
    flipped = Trajectory(TRUTH.times_s, TRUTH.position_m, TRUTH.quat_xyzw * signs)
    between = flipped.at(times(10)).rotation
    assert Rotation.magnitude(between * eight(times(10)).rotation.inv()).max() < 1e-4


def test_nothing_to_score():
    never = track(eight(times()), status=lambda _: Status.INITIALISING)
    assert score(never, TRUTH) is None
    assert time_to_track_s(never) is None
    assert score(Track.from_states([]), TRUTH) is None
    assert score(track(eight(times() + 1000)), TRUTH) is None
