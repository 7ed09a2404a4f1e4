"""A truth may be that of markers, in a frame whose z is not up. Undo that, or find that it is so."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from marvel.evaluation.trajectory import Track, Trajectory
from marvel.sources import TruthSource

# level_R_truth, by the truth's upward axis.
_LEVELLED = {
    "z": Rotation.identity(),
    "y": Rotation.from_euler("x", 90, degrees=True),
    "-y": Rotation.from_euler("x", -90, degrees=True),
    "x": Rotation.from_euler("y", -90, degrees=True),
    "-x": Rotation.from_euler("y", 90, degrees=True),
    "-z": Rotation.from_euler("x", 180, degrees=True),
}
_POSES_USED = 300
_HEADINGS_RAD = np.radians(np.arange(0, 360, 1.0))
_LEVER_M = 2.0  # an error of one radian weighs as much as this distance
_SMALLEST_TURN_DEG = 10.0
_FITS_DEG, _FITS_M = 6.0, 1.0
_CLEARLY_BETTER = 0.5


@dataclass(frozen=True)
class Mounting:
    """What `sources.truth` in the rig should say, and the mean errors that then remain."""

    up: str
    imu_quat_xyzw: list[float]
    turn_deg: float
    position_mean_m: float
    attitude_mean_deg: float
    # False if a run with a wrong heading would look the same, as it does where the vehicle hardly tilts.
    certain: bool


def of_the_imu(truth: Trajectory, source: TruthSource) -> Trajectory:
    """The IMU's poses, with z up and on the IMU's clock."""
    times_s = truth.times_s + source.time_offset_s
    if source.up == "z" and not any(source.imu_position_m) and not any(source.imu_quat_xyzw[:3]):
        return Trajectory(times_s, truth.position_m, truth.quat_xyzw)
    if not truth.has_attitude:
        return Trajectory(times_s, _LEVELLED[source.up].apply(truth.position_m), truth.quat_xyzw)
    level_R_truth, truth_R_markers = _LEVELLED[source.up], truth.rotation
    position_m = level_R_truth.apply(truth.position_m + truth_R_markers.apply(source.imu_position_m))
    level_R_imu = level_R_truth * truth_R_markers * Rotation.from_quat(source.imu_quat_xyzw)
    return Trajectory(times_s, position_m, level_R_imu.as_quat())


def find_mounting(track: Track, truth: Trajectory) -> Mounting | None:
    """The other axis up, or the fixed turn of the markers, that explains a large error. None if none does."""
    estimate = track[track.tracking & truth.covers(track.times_s)]
    if len(estimate) < 10 or not truth.has_attitude:
        return None
    estimate = estimate[:: max(1, len(estimate) // _POSES_USED)]
    truth = truth.at(estimate.times_s)
    fits = {up: _fit(estimate, truth, level_R_truth) for up, level_R_truth in _LEVELLED.items()}
    up = min(fits, key=lambda up: fits[up]["cost"] * (1.0 if up == "z" else 1.5))
    fit = fits[up]
    turn_deg = float(np.degrees(fit["markers_R_imu"].magnitude()))
    turned = turn_deg > _SMALLEST_TURN_DEG
    if (up == "z" and not turned) or fit["attitude_deg"] > _FITS_DEG or fit["position_m"] > _FITS_M:
        return None
    offsets = estimate.rotation * truth.rotation.inv()
    in_the_world_deg = np.degrees((offsets * offsets.mean().inv()).magnitude().mean())
    return Mounting(
        up,
        (fit["markers_R_imu"].as_quat(canonical=True).round(4) + 0.0).tolist() if turned else [0, 0, 0, 1],
        turn_deg if turned else 0.0,
        fit["position_m"],
        fit["attitude_deg"],
        certain=bool(up != "z" or fit["attitude_deg"] < _CLEARLY_BETTER * in_the_world_deg),
    )


def _fit(estimate: Trajectory, truth: Trajectory, level_R_truth: Rotation) -> dict[str, Any]:
    """Try every heading, each with the turn of the markers that suits it best."""
    world_R_truth = (Rotation.from_rotvec(np.outer(_HEADINGS_RAD, [0, 0, 1])) * level_R_truth).as_matrix()
    path_m, true_path_m = (poses.position_m - poses.position_m.mean(axis=0) for poses in (estimate, truth))
    distances_m = np.linalg.norm(true_path_m @ world_R_truth.mT - path_m, axis=2).mean(axis=1)
    moments = np.einsum("nji,nkl->jikl", truth.rotation.as_matrix(), estimate.rotation.as_matrix())
    mean_turns = np.einsum("hkj,jikl->hil", world_R_truth, moments) / len(estimate)
    spreads_rad = np.sqrt(np.maximum(3 - np.linalg.svd(mean_turns, compute_uv=False).sum(axis=1), 0))
    costs = distances_m + _LEVER_M * spreads_rad
    best = int(costs.argmin())
    turns = (Rotation.from_matrix(world_R_truth[best]) * truth.rotation).inv() * estimate.rotation
    return {
        "cost": float(costs[best]),
        "markers_R_imu": turns.mean(),
        "position_m": float(distances_m[best]),
        "attitude_deg": float(np.degrees((turns.mean().inv() * turns).magnitude().mean())),
    }
