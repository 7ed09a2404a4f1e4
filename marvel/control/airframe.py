"""The airframe's attitude, which differs from the IMU's by however the IMU is mounted."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from marvel.messages import State, Status

_KNOWN_MOUNT_RAD = 0.2


def knows_mount(state: State, within_rad: float = _KNOWN_MOUNT_RAD) -> bool:
    """Tracking can begin before this holds, and until then the airframe's heading is a guess."""
    return state.tags_sigma_rad <= within_rad


def has_pose(state: State) -> bool:
    """Whether the state may be flown on."""
    numbers = (
        state.position_m,
        state.quat_xyzw,
        state.velocity_m_s,
        state.angular_rate_rad_s,
        state.tags_quat_xyzw,
    )
    return state.status in (Status.TRACKING, Status.COASTING) and np.isfinite(np.hstack(numbers)).all().item()


def airframe_attitude(state: State) -> Rotation:
    """world_R_airframe, with the airframe's x forward, y left and z up."""
    return Rotation.from_quat(state.quat_xyzw) * Rotation.from_quat(state.tags_quat_xyzw)


def heading_rad(world_R_airframe: Rotation) -> float:
    nose = world_R_airframe.apply([1.0, 0.0, 0.0])
    return math.atan2(nose[1], nose[0])


def tilt_rad(world_R_airframe: Rotation) -> float:
    up = world_R_airframe.apply([0.0, 0.0, 1.0])
    return math.atan2(math.hypot(up[0], up[1]), up[2])
