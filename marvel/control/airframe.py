"""The airframe's attitude, which differs from the IMU's by however the IMU is mounted."""

import math

import numpy as np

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
    return (
        state.status in (Status.TRACKING, Status.COASTING)
        and state.heading_ok
        and np.isfinite(np.concatenate(numbers)).all().item()
    )


def matrix(quat_xyzw: np.ndarray) -> np.ndarray:
    """SciPy takes ten times as long, and each state is looked at many times."""
    x, y, z, w = quat_xyzw.tolist()
    products = [
        [-y * y - z * z, x * y - z * w, x * z + y * w],
        [x * y + z * w, -x * x - z * z, y * z - x * w],
        [x * z - y * w, y * z + x * w, -x * x - y * y],
    ]
    return np.eye(3) + np.array(products) * (2 / (x * x + y * y + z * z + w * w))


def about_z(angle_rad: float) -> np.ndarray:
    cos, sin = math.cos(angle_rad), math.sin(angle_rad)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


def airframe_attitude(state: State) -> np.ndarray:
    """world_R_airframe, with the airframe's x forward, y left and z up."""
    return matrix(state.quat_xyzw) @ matrix(state.tags_quat_xyzw)


def heading_rad(rotation: np.ndarray) -> float:
    """Of its x axis, about z."""
    return math.atan2(rotation[1, 0], rotation[0, 0])


def tilt_rad(rotation: np.ndarray) -> float:
    """Of its z axis, from z."""
    return math.atan2(math.hypot(rotation[0, 2], rotation[1, 2]), rotation[2, 2])
