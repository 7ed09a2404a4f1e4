"""One whole flight through the front end and an estimator, and its figures."""

import time

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.accuracy.baselines import build_estimator
from benchmarks.accuracy.cases import Case
from benchmarks.accuracy.samples import synthesise
from marvel.evaluation.score import score, time_to_track_s
from marvel.evaluation.trajectory import Track, Trajectory
from marvel.messages import State, Status, Update
from marvel.simulation.simulation import Simulation

_EXTRINSIC_AFTER_S = 30.0
_MOVING_M_S = 0.05
# The best fit would flatter a shorter piece of a path, so its mean errors do not count.
_LEAST_OFFERED_S = 10.0


def fly(method: str, case: Case, seed: int) -> dict[str, float]:
    """The figures of the poses as they were published. A run that never tracks has no errors."""
    samples = synthesise(case.samples, seed)
    simulation = samples.simulation
    rig = simulation.surveyed_rig() if case.manual_start else simulation.rig
    estimator = build_estimator(method, rig, window=case.window)
    states: list[State] = []
    updates, costs_s = [], []
    for tick, fix in zip(samples.ticks, samples.fixes, strict=True):
        estimator.add_baro(tick.baro)
        estimator.add_rangefinder(tick.rangefinder)
        states += estimator.add_imu(tick.imu)
        began_s = time.process_time()
        updates.append(estimator.add_fix(fix))
        costs_s.append(time.process_time() - began_s)
    track, truth = Track.from_states(states), Trajectory.from_batches(tick.truth for tick in samples.ticks)
    figures = {"offered": float(track.usable.mean())} | _pose_figures(track, truth)
    tracking = np.flatnonzero([each.state.status == Status.TRACKING for each in updates])
    if len(tracking) > 1:
        figures["update_ms"] = 1e3 * float(np.take(costs_s, tracking[1:]).mean())
    return figures | _extrinsic_figures(updates, truth, simulation)


def _pose_figures(track: Track, truth: Trajectory) -> dict[str, float]:
    scored, tracked_s = score(track, truth), time_to_track_s(track)
    if scored is None or scored.while_tracking is None or tracked_s is None:
        return {}
    figures = {
        "tracked_s": tracked_s,
        "worst_m": scored.while_tracking.position_max_m,
        "worst_deg": scored.while_tracking.attitude_max_deg,
    }
    if track.usable.mean() * np.ptp(track.times_s) < _LEAST_OFFERED_S:
        return figures
    return figures | {
        "position_m": scored.best_fit.position_mean_m,
        "attitude_deg": scored.best_fit.attitude_mean_deg,
        "horizontal_m": scored.best_fit.horizontal_mean_m,
        "vertical_m": scored.best_fit.vertical_mean_m,
        "first_pose_m": scored.first_pose.position_mean_m,
        "first_pose_deg": scored.first_pose.attitude_mean_deg,
        "position_within": scored.position_consistency.within_3_sigma,
        "attitude_within": scored.attitude_consistency.within_3_sigma,
        "height_within": scored.position_consistency.within_3_sigma_xyz[2],
        "height_sigma_m": float(track.position_sigma_m[track.usable, 2].mean()),
        "position_sigma_ratio": scored.position_consistency.sigma_over_rms,
        "attitude_sigma_ratio": scored.attitude_consistency.sigma_over_rms,
    }


def _extrinsic_figures(updates: list[Update], truth: Trajectory, simulation: Simulation) -> dict[str, float]:
    steps_s = np.diff(truth.times_s)
    moving = np.linalg.norm(np.diff(truth.position_m, axis=0), axis=1) > _MOVING_M_S * steps_s
    due_s = truth.times_s[1:][np.cumsum(steps_s * moving) >= _EXTRINSIC_AFTER_S]
    found = next((each.calibration for each in updates if len(due_s) and each.t_s >= due_s[0]), {})
    if "extrinsic_position_m" not in found:
        return {}
    true = simulation.vehicle.imu_T_tags
    turn = Rotation.from_quat(found["extrinsic_quat_xyzw"]) * Rotation.from_quat(true.quat_xyzw).inv()
    off_m = float(np.linalg.norm(np.subtract(found["extrinsic_position_m"], true.position_m)))
    return {"extrinsic_cm": 100 * off_m, "extrinsic_deg": float(np.degrees(turn.magnitude()))}
