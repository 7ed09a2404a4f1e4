"""What is published: a belief in the world frame, carried forward to each new IMU sample."""

from dataclasses import dataclass

import numpy as np

from marvel.estimation.rotations import quat_xyzw
from marvel.estimation.sensors.imu.motion import Motion
from marvel.estimation.sensors.sensor import Mount
from marvel.estimation.state import (
    ACCEL_BIAS,
    ATTITUDE,
    GYRO_BIAS,
    HEADING,
    INERTIAL,
    POSITION,
    VELOCITY,
    Belief,
    Point,
)
from marvel.estimation.suite import Suite
from marvel.messages import State, Status

_LEAST_SIGMA_M = 0.01  # of the first pose itself, so that no covariance is singular
_ANY_HEADING_RAD2 = np.pi**2 / 3


@dataclass(frozen=True)
class Judgement:
    status: Status
    detail: str
    height_ok: bool = False


class Forecast:
    """Ask for times in rising order."""

    def __init__(self, suite: Suite, belief: Belief, first_m: np.ndarray) -> None:
        self.source = belief
        self._belief = in_world(suite, belief, first_m)
        self._motion = Motion(suite.imu, belief.t_s, self._belief.point, suite.context.levels)

    def at(self, t_s: float) -> Belief:
        """The inertial states, in the world frame."""
        point, step = self._motion.until(t_s).carry(self._belief.point)
        return Belief(t_s, point, step @ self._belief.cov @ step.T + self._motion.noise(point.rotation))


def in_world(suite: Suite, belief: Belief, first_m: np.ndarray) -> Belief:
    """The inertial states in the world frame. Their errors count from the first tracked pose, if any."""
    origin, less_origin = suite.origin, np.eye(INERTIAL, len(belief.cov))
    less_origin[POSITION, origin.place] = -np.eye(3) * origin.memory.pinned
    cov, vector = less_origin @ belief.cov @ less_origin.T, belief.point.vector[:INERTIAL].copy()
    cov[POSITION, POSITION] = suite.radio.widened(belief, cov[POSITION, POSITION])
    cov[HEADING, HEADING] *= suite.radio.heading_caution**2
    vector[POSITION] -= suite.origin_m(belief, first_m)
    if origin.memory.pinned and suite.settings.origin == "first_position":
        # What has since been learnt about that pose is then not applied, so it counts as error.
        learnt_m = belief.point[origin.place] - origin.memory.pinned_m
        cov[POSITION, POSITION] += np.outer(learnt_m, learnt_m)
    # No measurement can show how the IMU's sensing axes lie in its case, so that uncertainty stays whole.
    floor = np.zeros(INERTIAL)
    floor[ATTITUDE], floor[POSITION] = np.radians(suite.settings.imu.axes_sigma_deg), _LEAST_SIGMA_M
    return Belief(belief.t_s, Point(belief.point.rotation, vector), cov + np.diag(floor**2))


def to_state(
    suite: Suite, belief: Belief, gyro_rad_s: np.ndarray, mount: Mount, judged: Judgement, resets: int
) -> State:
    """`belief` is in the world frame."""
    point, cov = belief.point, belief.cov
    position_cov_m2 = cov[POSITION, POSITION] * np.outer(suite.radio.caution, suite.radio.caution)
    attitude_cov_rad2 = cov[ATTITUDE, ATTITUDE].copy()
    # The world's heading is known only through the path, whose errors turn it.
    turn_rad2 = suite.origin.heading_variance_rad2(position_cov_m2)
    attitude_cov_rad2[2, 2] += turn_rad2
    has_heading = judged.status != Status.INITIALISING
    if not has_heading:
        attitude_cov_rad2[2, 2], turn_rad2 = _ANY_HEADING_RAD2, 0.0
    x_m, y_m, _ = point.position_m.tolist()
    across_m = np.array([-y_m, x_m, 0.0])
    return State(
        t_s=belief.t_s,
        status=judged.status,
        detail=judged.detail,
        position_m=point.position_m,
        quat_xyzw=quat_xyzw(point.rotation),
        velocity_m_s=point.velocity_m_s,
        angular_rate_rad_s=gyro_rad_s - point[GYRO_BIAS],
        position_cov_m2=position_cov_m2 + (turn_rad2 * across_m)[:, None] * across_m,
        attitude_cov_rad2=attitude_cov_rad2,
        velocity_cov_m2_s2=cov[VELOCITY, VELOCITY].copy(),
        tags_quat_xyzw=mount.quat_xyzw,
        resets=resets,
        tags_sigma_rad=mount.sigma_rad,
        height_ok=judged.height_ok,
        heading_ok=has_heading,
    )


def no_state(t_s: float, lacking: str) -> State:
    """A state with no pose in it yet."""
    three, four, cov = np.full(3, np.nan), np.full(4, np.nan), np.full((3, 3), np.nan)
    return State(
        t_s,
        Status.INITIALISING,
        lacking,
        three,
        four,
        three,
        three,
        cov,
        cov,
        cov,
        four,
        0,
        np.nan,
        False,
        False,
    )


def calibration(suite: Suite, belief: Belief, first_m: np.ndarray) -> dict[str, float | list[float]]:
    """As docs/outputs.md lists it."""
    mount, point = suite.mount(belief), belief.point
    found: dict[str, float | list[float]] = {
        "extrinsic_position_m": mount.imu_T_tags[:3, 3].tolist(),
        "extrinsic_quat_xyzw": mount.quat_xyzw.tolist(),
        "extrinsic_sigma_m": mount.sigma_m,
        "extrinsic_sigma_deg": float(np.degrees(mount.sigma_rad)),
        "gyro_bias_rad_s": point[GYRO_BIAS].tolist(),
        "accel_bias_m_s2": point[ACCEL_BIAS].tolist(),
    }
    gyro, accel = np.sqrt(suite.imu.measured(belief.t_s)).tolist()
    found |= {"gyro_noise_rad_s_sqrt_hz": gyro, "accel_noise_m_s2_sqrt_hz": accel}
    for sensor in suite.sensors:
        found |= sensor.calibration(belief, suite.origin_m(belief, first_m))
    return found
