"""Score poses as they were published, with no smoothing afterwards."""

from dataclasses import dataclass

import numpy as np

from marvel.evaluation.alignment import Alignment, best_fit, first_pose
from marvel.evaluation.trajectory import Track, Trajectory

RELATIVE_SPAN_S = 1.0
# The vehicle first moves when it is this far from where it began.
_MOVED_M = 0.05


@dataclass(frozen=True)
class Comparison:
    """The usable poses of a track, beside the truth at the same times and in the same frame."""

    estimate: Track
    truth: Trajectory
    alignment: Alignment

    @property
    def position_error_m(self) -> np.ndarray:
        return self.estimate.position_m - self.truth.position_m

    @property
    def attitude_error_rad(self) -> np.ndarray:
        """Rotation vectors about the world's axes."""
        return (self.estimate.rotation * self.truth.rotation.inv()).as_rotvec()


@dataclass(frozen=True)
class Errors:
    position_mean_m: float
    position_rms_m: float
    position_max_m: float
    horizontal_mean_m: float
    vertical_mean_m: float
    attitude_mean_deg: float
    attitude_rms_deg: float
    attitude_max_deg: float


@dataclass(frozen=True)
class Consistency:
    """How well the stated uncertainty matches the errors."""

    within_3_sigma: float  # share of errors, each axis counted by itself
    within_3_sigma_xyz: tuple[float, ...]
    sigma_over_rms: float  # above 1 the estimator is cautious; below 1, overconfident


@dataclass(frozen=True)
class Score:
    poses: int
    best_fit: Errors
    first_pose: Errors
    relative: Errors | None  # of the motion over RELATIVE_SPAN_S; None for a shorter track
    while_tracking: Errors | None  # after the best fit, without the coasting poses
    position_consistency: Consistency
    attitude_consistency: Consistency
    tracked_after_moving_s: float | None  # None if the truth never moves


def compare(track: Track, truth: Trajectory) -> Comparison | None:
    """Pair poses after the best fit of position and heading. None if the truth covers no usable pose."""
    estimate = track[track.usable & truth.covers(track.times_s)]
    if len(estimate) < 2:
        return None
    paired = truth.at(estimate.times_s)
    alignment = best_fit(estimate, paired)
    return Comparison(estimate, alignment.apply(paired), alignment)


def score(track: Track, truth: Trajectory) -> Score | None:
    """All figures for one run. None if the truth covers no usable pose."""
    fitted = compare(track, truth)
    if fitted is None:
        return None
    estimate, tracking = fitted.estimate, fitted.estimate.tracking
    position_m, attitude_rad = fitted.position_error_m, fitted.attitude_error_rad
    at_start = first_pose(estimate, fitted.truth)
    started = Comparison(estimate, at_start.apply(fitted.truth), at_start)
    return Score(
        poses=len(estimate),
        best_fit=_errors(position_m, attitude_rad),
        first_pose=_errors(started.position_error_m, started.attitude_error_rad),
        relative=_relative_errors(estimate, fitted.truth),
        while_tracking=_errors(position_m[tracking], attitude_rad[tracking]) if tracking.any() else None,
        position_consistency=_consistency(position_m, estimate.position_sigma_m),
        attitude_consistency=_consistency(attitude_rad, estimate.attitude_sigma_rad),
        tracked_after_moving_s=_tracked_after_moving_s(track, truth),
    )


def time_to_track_s(track: Track) -> float | None:
    """From the first state to the first that was tracking. None if none was."""
    tracked_s = track.times_s[track.tracking]
    return float(tracked_s[0] - track.times_s[0]) if len(tracked_s) else None


def _tracked_after_moving_s(track: Track, truth: Trajectory) -> float | None:
    truth = truth[truth.times_s >= track.times_s[0]]
    moving_s = truth.times_s[np.linalg.norm(truth.position_m - truth.position_m[0], axis=1) > _MOVED_M]
    if not len(moving_s) or not track.tracking.any():
        return None
    return float(track.times_s[track.tracking][0] - moving_s[0])


def _errors(position_m: np.ndarray, attitude_rad: np.ndarray) -> Errors:
    distance_m = np.linalg.norm(position_m, axis=1)
    angle_deg = np.degrees(np.linalg.norm(attitude_rad, axis=1))
    return Errors(
        position_mean_m=float(distance_m.mean()),
        position_rms_m=_rms(distance_m),
        position_max_m=float(distance_m.max()),
        horizontal_mean_m=float(np.linalg.norm(position_m[:, :2], axis=1).mean()),
        vertical_mean_m=float(np.abs(position_m[:, 2]).mean()),
        attitude_mean_deg=float(angle_deg.mean()),
        attitude_rms_deg=_rms(angle_deg),
        attitude_max_deg=float(angle_deg.max()),
    )


def _relative_errors(estimate: Trajectory, truth: Trajectory) -> Errors | None:
    """The error of each second's motion, seen from the pose at its start, so no alignment enters."""
    starts = np.flatnonzero(estimate.covers(estimate.times_s + RELATIVE_SPAN_S))
    if not len(starts):
        return None
    steps_m, turns = [], []
    for poses in (estimate, truth):
        before, after = poses[starts], poses.at(poses.times_s[starts] + RELATIVE_SPAN_S)
        steps_m.append(before.rotation.inv().apply(after.position_m - before.position_m))
        turns.append(before.rotation.inv() * after.rotation)
    # Turned back to the world's axes, which keeps its length and gives "vertical" a meaning.
    position_m = truth[starts].rotation.apply(steps_m[0] - steps_m[1])
    return _errors(position_m, (turns[1].inv() * turns[0]).as_rotvec())


def _consistency(errors: np.ndarray, sigmas: np.ndarray) -> Consistency:
    within = np.abs(errors) <= 3 * sigmas
    return Consistency(
        within_3_sigma=float(within.mean()),
        within_3_sigma_xyz=tuple(within.mean(axis=0).tolist()),
        sigma_over_rms=_rms(sigmas) / _rms(errors) if errors.any() else float("inf"),
    )


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
