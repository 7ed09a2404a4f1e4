"""A made-up flight, and states with chosen errors, whose scores are known beforehand."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from marvel.evaluation.trajectory import Trajectory
from marvel.messages import State, Status

START_S = 1_700_000_000.0


def eight(times_s):
    """Poses along a figure of eight, turning about all three axes."""
    t = times_s - START_S
    position_m = np.c_[3 * np.sin(0.4 * t), 2 * np.sin(0.8 * t), 0.3 * np.sin(0.3 * t)]
    rotation = Rotation.from_euler("ZYX", np.c_[0.3 * t, 0.2 * np.sin(t), 0.1 * np.cos(t)])
    return Trajectory(times_s, position_m, rotation.as_quat())


def times(seconds=20.0, rate_hz=50):
    return START_S + np.arange(round(seconds * rate_hz)) / rate_hz


def elsewhere(poses, turn_deg=(0, 0, 130), shift_m=(20, -4, 1)):
    """The same poses in another frame."""
    turn = Rotation.from_euler("xyz", turn_deg, degrees=True)
    return Trajectory(
        poses.times_s, turn.apply(poses.position_m) + shift_m, (turn * poses.rotation).as_quat()
    )


def noisy(poses, sigma_m=0.1, sigma_rad=0.01, exact_rows=()):
    random = np.random.default_rng(1)
    turn = Rotation.from_rotvec(random.normal(0, sigma_rad, (len(poses), 3)))
    error_m = random.normal(0, sigma_m, (len(poses), 3))
    error_m[list(exact_rows)] = 0
    return Trajectory(poses.times_s, poses.position_m + error_m, (turn * poses.rotation).as_quat())


def states(poses, sigma_m=0.1, sigma_rad=0.01, status=lambda elapsed_s: Status.TRACKING):
    made = []
    for t_s, position_m, quat_xyzw in zip(poses.times_s, poses.position_m, poses.quat_xyzw, strict=True):
        state = State(
            t_s=float(t_s),
            status=status(round(t_s - START_S, 4)),
            detail="",
            position_m=position_m,
            quat_xyzw=quat_xyzw,
            velocity_m_s=np.zeros(3),
            angular_rate_rad_s=np.zeros(3),
            position_cov_m2=sigma_m**2 * np.eye(3),
            attitude_cov_rad2=sigma_rad**2 * np.eye(3),
            velocity_cov_m2_s2=0.01 * np.eye(3),
            tags_quat_xyzw=np.array([0, 0, 0, 1.0]),
            tags_sigma_rad=0.01,
            resets=0,
        )
        if state.status is Status.INITIALISING:
            arrays = {
                name: value * np.nan for name, value in vars(state).items() if isinstance(value, np.ndarray)
            }
            state = replace(state, detail="needs motion, sideways", **arrays)
        made.append(state)
    return made
