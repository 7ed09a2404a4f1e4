"""Score poses as they were published, with no smoothing afterwards."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from marvel.evaluation.alignment import Alignment, best_fit, first_pose, pinned
from marvel.evaluation.correlation import mahalanobis_squared
from marvel.evaluation.trajectory import Track, Trajectory

RELATIVE_SPAN_S = 1.0
# The vehicle first moves when it is this far from where it began.
_MOVED_M = 0.05
# The pinned pose has no error but for rounding, and may rightly state no uncertainty.
_SMALLEST_SIGMA = 1e-9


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
    def attitude_error_rad(self) -> np.ndarray | None:
        """Rotation vectors about the world's axes. None if the truth has positions only."""
        if not self.truth.has_attitude:
            return None
        return (self.estimate.rotation * self.truth.rotation.inv()).as_rotvec()


@dataclass(frozen=True)
class Errors:
    position_mean_m: float
    position_rms_m: float
    position_max_m: float
    horizontal_mean_m: float
    vertical_mean_m: float
    attitude_mean_deg: float | None
    attitude_rms_deg: float | None
    attitude_max_deg: float | None


@dataclass(frozen=True)
class Consistency:
    """How well the stated uncertainty matches the errors."""

    within_3_sigma: float  # share of errors, each axis counted by itself
    within_3_sigma_xyz: tuple[float, ...]
    sigma_over_rms: float  # above 1 the estimator is cautious; below 1, overconfident
    within_3_sigma_all_axes: float  # share of poses
    nees: float  # mean normalised estimation error squared; 3 is right


@dataclass(frozen=True)
class Score:
    """The `pinned` figures are the error from the first pose, which is what a vehicle flies by.

    Whatever needs the true attitude is None if the truth has positions only.
    """

    poses: int
    pinned: Errors
    pinned_while_tracking: Errors | None  # without the coasting poses
    pinned_position_consistency: Consistency
    pinned_attitude_consistency: Consistency | None
    best_fit: Errors
    first_pose: Errors | None  # with the first attitudes made equal too, as evo does
    relative: Errors | None  # of the motion over RELATIVE_SPAN_S; None for a shorter track
    while_tracking: Errors | None  # after the best fit, without the coasting poses
    position_consistency: Consistency  # after the best fit
    attitude_consistency: Consistency | None
    tracked_after_moving_s: float | None  # None if the truth never moves


@dataclass(frozen=True)
class HeadinglessScore:
    """The positions from before the heading was known, after a best fit of their own."""

    positions: int
    best_fit: Errors
    position_consistency: Consistency


def compare(
    track: Track, truth: Trajectory, align: Callable[[Trajectory, Trajectory], Alignment] = best_fit
) -> Comparison | None:
    """Pair poses, and align them. None if the truth covers no usable pose."""
    estimate = track[track.usable & truth.covers(track.times_s)]
    if len(estimate) < 2:
        return None
    return _aligned(estimate, truth.at(estimate.times_s), align)


def compare_headingless(track: Track, truth: Trajectory) -> Comparison | None:
    """The same for the positions from before the heading was known, which may have their own origin."""
    estimate = track[track.headingless & truth.covers(track.times_s)]
    if len(estimate) < 2:
        return None
    return _aligned(estimate, truth.without_attitude().at(estimate.times_s), best_fit)


def score_headingless(track: Track, truth: Trajectory) -> HeadinglessScore | None:
    fitted = compare_headingless(track, truth)
    if fitted is None:
        return None
    errors = _errors(fitted.position_error_m, None)
    return HeadinglessScore(len(fitted.estimate), errors, _position_consistency(fitted))


def score(track: Track, truth: Trajectory) -> Score | None:
    """All figures for one run. None if the truth covers no usable pose."""
    fitted = compare(track, truth)
    if fitted is None:
        return None
    estimate = fitted.estimate
    from_first = _aligned(estimate, fitted.truth, pinned)
    started = _aligned(estimate, fitted.truth, first_pose) if truth.has_attitude else None
    return Score(
        poses=len(estimate),
        pinned=_errors(from_first.position_error_m, from_first.attitude_error_rad),
        pinned_while_tracking=_errors_while_tracking(from_first),
        pinned_position_consistency=_position_consistency(from_first),
        pinned_attitude_consistency=_attitude_consistency(from_first),
        best_fit=_errors(fitted.position_error_m, fitted.attitude_error_rad),
        first_pose=_errors(started.position_error_m, started.attitude_error_rad) if started else None,
        relative=_relative_errors(estimate, fitted.truth) if truth.has_attitude else None,
        while_tracking=_errors_while_tracking(fitted),
        position_consistency=_position_consistency(fitted),
        attitude_consistency=_attitude_consistency(fitted),
        tracked_after_moving_s=_tracked_after_moving_s(track, truth),
    )


def time_to_track_s(track: Track) -> float | None:
    """From the first state to the first that was tracking. None if none was."""
    tracked_s = track.times_s[track.tracking]
    return float(tracked_s[0] - track.times_s[0]) if len(tracked_s) else None


def _aligned(
    estimate: Track, truth: Trajectory, align: Callable[[Trajectory, Trajectory], Alignment]
) -> Comparison:
    alignment = align(estimate, truth)
    return Comparison(estimate, alignment.apply(truth), alignment)


def _tracked_after_moving_s(track: Track, truth: Trajectory) -> float | None:
    truth = truth[truth.times_s >= track.times_s[0]]
    moving_s = truth.times_s[np.linalg.norm(truth.position_m - truth.position_m[0], axis=1) > _MOVED_M]
    if not len(moving_s) or not track.tracking.any():
        return None
    return float(track.times_s[track.tracking][0] - moving_s[0])


def _errors(position_m: np.ndarray, attitude_rad: np.ndarray | None) -> Errors:
    distance_m = np.linalg.norm(position_m, axis=1)
    angle_deg = None if attitude_rad is None else np.degrees(np.linalg.norm(attitude_rad, axis=1))
    return Errors(
        position_mean_m=float(distance_m.mean()),
        position_rms_m=_rms(distance_m),
        position_max_m=float(distance_m.max()),
        horizontal_mean_m=float(np.linalg.norm(position_m[:, :2], axis=1).mean()),
        vertical_mean_m=float(np.abs(position_m[:, 2]).mean()),
        attitude_mean_deg=None if angle_deg is None else float(angle_deg.mean()),
        attitude_rms_deg=None if angle_deg is None else _rms(angle_deg),
        attitude_max_deg=None if angle_deg is None else float(angle_deg.max()),
    )


def _errors_while_tracking(compared: Comparison) -> Errors | None:
    tracking = compared.estimate.tracking
    if not tracking.any():
        return None
    attitude_rad = compared.attitude_error_rad
    return _errors(
        compared.position_error_m[tracking], None if attitude_rad is None else attitude_rad[tracking]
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


def _position_consistency(compared: Comparison) -> Consistency:
    stated = compared.estimate
    return _consistency(compared.position_error_m, stated.position_sigma_m, stated.position_correlation)


def _attitude_consistency(compared: Comparison) -> Consistency | None:
    stated, errors_rad = compared.estimate, compared.attitude_error_rad
    if errors_rad is None:
        return None
    return _consistency(errors_rad, stated.attitude_sigma_rad, stated.attitude_correlation)


def _consistency(errors: np.ndarray, sigmas: np.ndarray, correlation: np.ndarray) -> Consistency:
    in_sigmas = errors / np.maximum(sigmas, _SMALLEST_SIGMA)
    within = np.abs(in_sigmas) <= 3
    return Consistency(
        within_3_sigma=float(within.mean()),
        within_3_sigma_xyz=tuple(within.mean(axis=0).tolist()),
        sigma_over_rms=_rms(sigmas) / _rms(errors) if errors.any() else float("inf"),
        within_3_sigma_all_axes=float(within.all(axis=1).mean()),
        nees=float(mahalanobis_squared(in_sigmas, correlation).mean()),
    )


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
