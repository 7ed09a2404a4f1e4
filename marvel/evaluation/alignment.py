"""Ways to lay the truth over an estimate, whose world frame is its own choice.

Both trajectories hold poses at the same times.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from marvel.evaluation.trajectory import Trajectory

# A path that stays closer than this to the pivot (rms, horizontally) fixes no heading.
_HOVER_RADIUS_M = 0.25


@dataclass(frozen=True)
class Alignment:
    """world_T_truth: the truth's frame, seen from the estimate's."""

    rotation: Rotation
    translation_m: np.ndarray

    def apply(self, truth: Trajectory) -> Trajectory:
        position_m = self.rotation.apply(np.array(truth.position_m)) + self.translation_m
        quat_xyzw = (self.rotation * truth.rotation).as_quat() if truth.has_attitude else truth.quat_xyzw
        return Trajectory(truth.times_s, position_m, quat_xyzw)


def pinned(estimate: Trajectory, truth: Trajectory) -> Alignment:
    """The first positions made equal, and the turn about z through them that fits the rest best."""
    return _fit_heading(estimate, truth, estimate.position_m[0], np.array(truth.position_m[0]))


def best_fit(estimate: Trajectory, truth: Trajectory) -> Alignment:
    """The shift and the turn about z that fit the positions best."""
    return _fit_heading(estimate, truth, estimate.position_m.mean(axis=0), truth.position_m.mean(axis=0))


def first_pose(estimate: Trajectory, truth: Trajectory) -> Alignment:
    """The motion that makes the first poses equal, as evo's --align_origin does."""
    rotation = estimate.rotation[0] * truth.rotation[0].inv()
    return Alignment(rotation, estimate.position_m[0] - rotation.apply(np.array(truth.position_m[0])))


def _fit_heading(
    estimate: Trajectory, truth: Trajectory, pivot_m: np.ndarray, true_pivot_m: np.ndarray
) -> Alignment:
    """Join the pivots, and turn about them. In a hover, attitudes give the turn, if the truth has them."""
    offsets_m, true_offsets_m = estimate.position_m - pivot_m, truth.position_m - true_pivot_m
    radius_m = np.sqrt(np.mean(true_offsets_m[:, :2] ** 2, axis=0).sum())
    if radius_m >= _HOVER_RADIUS_M or not truth.has_attitude:
        moments = offsets_m.T @ true_offsets_m
    else:
        moments = (estimate.rotation * truth.rotation.inv()).as_matrix().sum(axis=0)
    yaw_rad = np.arctan2(moments[1, 0] - moments[0, 1], moments[0, 0] + moments[1, 1])
    rotation = Rotation.from_rotvec([0.0, 0.0, yaw_rad])
    return Alignment(rotation, pivot_m - rotation.apply(true_pivot_m))
