"""Made-up states, and a clock that a test moves by hand."""

import numpy as np
from scipy.spatial.transform import Rotation

from marvel.messages import State, States, Status

UPRIGHT = Rotation.identity()
# Not its own inverse, so that using it the wrong way round shows.
ASKEW = Rotation.from_euler("ZYX", [70, -40, 155], degrees=True)


def state(
    t_s=0.0,
    position_m=(0, 0, 0),
    airframe=UPRIGHT,
    velocity_m_s=(0, 0, 0),
    rate_rad_s=(0, 0, 0),
    mount=ASKEW,
    **changes,
):
    """The state of an airframe, whose rates are `rate_rad_s`, with its IMU turned by `mount` (imu_R_tags)."""
    fields = {
        "t_s": t_s,
        "status": Status.TRACKING,
        "detail": "",
        "position_m": np.array(position_m, float),
        "quat_xyzw": (airframe * mount.inv()).as_quat(),
        "velocity_m_s": np.array(velocity_m_s, float),
        "angular_rate_rad_s": mount.apply(np.array(rate_rad_s, float)),
        "position_cov_m2": np.diag([0.01, 0.04, 0.09]),
        "attitude_cov_rad2": np.diag([1e-4, 2e-4, 3e-4]),
        "velocity_cov_m2_s2": np.diag([0.001, 0.002, 0.003]),
        "tags_quat_xyzw": mount.as_quat(),
        "resets": 0,
    }
    return State(**fields | changes)


def initialising(t_s=0.0):
    return state(t_s, np.full(3, np.nan), status=Status.INITIALISING, quat_xyzw=np.full(4, np.nan))


def headingless(t_s=0.0, **changes):
    lacking = {
        "status": Status.INITIALISING,
        "heading_ok": False,
        "attitude_cov_rad2": np.diag([1e-4, 1e-4, 3]),
    }
    return state(t_s, **lacking | changes)


def batch(one):
    return States(one.t_s, (one,))


def turned(yaw_deg=0.0, pitch_deg=0.0, roll_deg=0.0):
    return Rotation.from_euler("ZYX", [yaw_deg, pitch_deg, roll_deg], degrees=True)


class Clock:
    def __init__(self, now_s=1000.0):
        self.now_s = now_s

    def __call__(self):
        return self.now_s
