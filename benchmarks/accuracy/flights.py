"""One whole flight through the front end and an estimator, and its figures."""

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.accuracy import wifi
from benchmarks.accuracy.baselines import WIFI, build_estimator
from benchmarks.accuracy.cases import Case
from benchmarks.accuracy.samples import Samples, synthesise
from marvel.estimation.estimator import Estimator
from marvel.estimation.smoothing import smooth
from marvel.evaluation.alignment import pinned
from marvel.evaluation.score import compare, score, time_to_track_s
from marvel.evaluation.trajectory import Track, Trajectory
from marvel.messages import State, Update
from marvel.rig import Rig
from marvel.simulation.simulation import Simulation

_EXTRINSIC_AFTER_S = 30.0
_MOVING_M_S = 0.05
# The best fit would flatter a shorter piece of a path, so its mean errors do not count.
_LEAST_OFFERED_S = 10.0
_KEPT_BEFORE_S = 0.6  # a killed process loses what it kept last


def fly(method: str, case: Case, seed: int) -> dict[str, float]:
    """The figures of the poses as they were published. A run that never tracks has no errors."""
    samples = synthesise(case.samples, seed)
    simulation = samples.simulation
    rig = simulation.surveyed_rig() if case.manual_start else simulation.rig
    truth = Trajectory.from_batches(tick.truth for tick in samples.ticks)
    if method in WIFI:
        return _pose_figures(Track.from_states(wifi.fly(method, samples, seed)), truth)
    estimator = build_estimator(method, rig)
    if case.dead_s:
        return _restart_figures(estimator, rig, samples, truth, case.dead_s)
    states, updates = _feed(estimator, samples, slice(None))
    if method == "smooth":
        flight = smooth(estimator.spells)
        return _pose_figures(Track.from_states(flight.states), truth) if flight else {}
    return _pose_figures(Track.from_states(states), truth) | _extrinsic_figures(updates, truth, simulation)


def _feed(estimator: Estimator, samples: Samples, sweeps: slice) -> tuple[list[State], list[Update]]:
    states: list[State] = []
    updates = []
    for tick, fix in zip(samples.ticks[sweeps], samples.fixes[sweeps], strict=True):
        estimator.add_baro(tick.baro)
        estimator.add_rangefinder(tick.rangefinder)
        states += estimator.add_imu(tick.imu)
        updates.append(estimator.add_fix(fix))
    return states, updates


def _restart_figures(
    estimator: Estimator, rig: Rig, samples: Samples, truth: Trajectory, dead_s: float
) -> dict[str, float]:
    """All that is sent while it is dead is lost. The jump is the change of the error across the restart."""
    killed = len(samples.ticks) // 2
    kept_at = killed - round(_KEPT_BEFORE_S / rig.sweep_s)
    before = _feed(estimator, samples, slice(kept_at))[0]
    successor = Estimator(rig, kept=estimator.keep())
    before += _feed(estimator, samples, slice(kept_at, killed))[0]
    after = _feed(successor, samples, slice(killed + round(dead_s / rig.sweep_s), None))[0]
    track = Track.from_states(before + after)
    found = compare(track[track.tracking], truth, pinned)
    first = found.estimate.times_s.searchsorted(after[0].t_s) if found else 0
    if not (found and 0 < first < len(found.estimate.times_s)):
        return {}
    return {
        "back_s": float(found.estimate.times_s[first] - before[-1].t_s),
        "jump_m": float(np.linalg.norm(found.position_error_m[first] - found.position_error_m[first - 1])),
    }


def _pose_figures(track: Track, truth: Trajectory) -> dict[str, float]:
    scored, tracked_s = score(track, truth), time_to_track_s(track)
    if scored is None or scored.while_tracking is None or tracked_s is None:
        return {"offered": 0.0}
    figures = {
        "offered": float(track.usable.mean()),
        "tracking": float(track.tracking.mean()),
        "tracked_s": tracked_s,
        "worst_m": scored.while_tracking.position_max_m,
        "worst_deg": scored.while_tracking.attitude_max_deg,
    }
    if track.usable.mean() * np.ptp(track.times_s) < _LEAST_OFFERED_S:
        return figures
    return figures | {
        "position_m": scored.best_fit.position_mean_m,
        "attitude_deg": scored.best_fit.attitude_mean_deg,
        "first_pose_m": scored.pinned.position_mean_m,
        "first_pose_height_m": scored.pinned.vertical_mean_m,
        "height_within": scored.pinned_position_consistency.within_3_sigma_xyz[2],
        "height_sigma_m": float(track.position_sigma_m[track.usable, 2].mean()),
    }


def _extrinsic_figures(updates: list[Update], truth: Trajectory, simulation: Simulation) -> dict[str, float]:
    steps_s = np.diff(truth.times_s)
    moving = np.linalg.norm(np.diff(truth.position_m, axis=0), axis=1) > _MOVING_M_S * steps_s
    due_s = truth.times_s[1:][np.cumsum(steps_s * moving) >= _EXTRINSIC_AFTER_S]
    found = next((each.calibration for each in updates if len(due_s) and each.t_s >= due_s[0]), {})
    if "extrinsic_quat_xyzw" not in found:
        return {}
    true = simulation.vehicle.imu_T_tags
    turn = Rotation.from_quat(found["extrinsic_quat_xyzw"]) * Rotation.from_quat(true.quat_xyzw).inv()
    return {"extrinsic_deg": float(np.degrees(turn.magnitude()))}
