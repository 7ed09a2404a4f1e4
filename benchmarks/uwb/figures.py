"""Score published positions against a flight's truth. Attitudes play no part, as some truths have none."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.uwb.flights import Flight
from benchmarks.uwb.plain import plain_filter
from marvel.evaluation.trajectory import Track
from marvel.messages import State

_MOVED_M = 0.1
_MISLEADING_M, _MISLEADING_SIGMAS = 1.0, 4.0


@dataclass(frozen=True)
class Figures:
    """NaN stands for what never happened."""

    position_after_s: float = np.nan  # from the first ranges
    tracking_after_s: float = np.nan  # from first moving
    tracking_share: float = np.nan  # from the first tracked pose on
    rms_m: float = np.nan  # of all published positions, after fitting position and heading
    horizontal_rms_m: float = np.nan
    misleading_s: float = np.nan  # `tracking` while far wrong and beyond the stated uncertainty
    within_3_sigma: float = np.nan  # share of tracked poses, on all axes, from the first tracked pose


def score_states(flight: Flight, states: Sequence[State]) -> Figures:
    track = Track.from_states(states)
    placed = np.isfinite(track.position_m).all(axis=1)
    assert placed[track.tracking].all(), "a tracked pose has no position"
    scored = track[placed & flight.truth.covers(track.times_s)]
    if len(scored) < 2:
        return Figures()
    first = next(one for one in flight.ranges if len(one.range_m))
    first_s = first.t_s if first.epochs_s is None else first.epochs_s[0]
    errors_m = fitted_errors_m(flight, scored.times_s, scored.position_m)
    figures = {
        "position_after_s": track.times_s[placed][0] - first_s,
        "rms_m": rms(errors_m),
        "horizontal_rms_m": rms(errors_m[:, :2]),
    }
    if (tracked := scored[scored.tracking]).times_s.size:
        truth_m = _truth_at(flight, tracked.times_s)
        errors_m = _turned_errors_m(tracked.position_m - tracked.position_m[0], truth_m - truth_m[0])
        in_sigmas = np.abs(errors_m / np.maximum(tracked.position_sigma_m, 1e-9)).max(axis=1)
        # Written so that a sigma that is NaN counts against the estimator.
        misleading = (np.linalg.norm(errors_m, axis=1) > _MISLEADING_M) & ~(in_sigmas <= _MISLEADING_SIGMAS)
        start = int(track.tracking.argmax())
        figures |= {
            "tracking_after_s": track.times_s[start] - _first_moving_s(flight),
            "tracking_share": track.tracking[start:].mean(),
            "misleading_s": misleading.sum() * np.diff(scored.times_s).mean(),
            "within_3_sigma": np.mean(in_sigmas <= 3),
        }
    return Figures(**{name: float(value) for name, value in figures.items()})


def plain_rms_m(flight: Flight) -> float:
    """The plain filter's error, with every doubt settled in its favour."""
    # On the floor, half of the TDoA values are metres wrong, and would give it a false start.
    is_tdoa = flight.ranges[0].references_m is not None
    times_s, position_m = plain_filter(flight.ranges, flight.truth.position_m[0] if is_tdoa else None)
    if not flight.anchors_level:
        covered = flight.truth.covers(times_s)
        paths_m = _truth_at(flight, times_s[covered]), position_m[covered]
        position_m = Rotation.align_vectors(*(path - path.mean(axis=0) for path in paths_m))[0].apply(
            position_m
        )
    return rms(fitted_errors_m(flight, times_s, position_m))


def fitted_errors_m(flight: Flight, times_s: np.ndarray, position_m: np.ndarray) -> np.ndarray:
    """After the shift and the turn about z that fit best, at those times that the truth covers."""
    covered = flight.truth.covers(times_s)
    position_m, truth_m = position_m[covered], _truth_at(flight, times_s[covered])
    return _turned_errors_m(position_m - position_m.mean(axis=0), truth_m - truth_m.mean(axis=0))


def rms(errors_m: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.sum(errors_m**2, axis=1))))


def _truth_at(flight: Flight, times_s: np.ndarray) -> np.ndarray:
    return flight.truth.without_attitude().at(times_s).position_m


def _turned_errors_m(offsets_m: np.ndarray, true_offsets_m: np.ndarray) -> np.ndarray:
    moments = offsets_m.T @ true_offsets_m
    yaw_rad = np.arctan2(moments[1, 0] - moments[0, 1], moments[0, 0] + moments[1, 1])
    return offsets_m - Rotation.from_rotvec([0, 0, yaw_rad]).apply(true_offsets_m)


def _first_moving_s(flight: Flight) -> float:
    truth = flight.truth
    return float(
        truth.times_s[(np.linalg.norm(truth.position_m - truth.position_m[0], axis=1) > _MOVED_M).argmax()]
    )
