"""Carrying the latest corrected state forward to each new IMU sample."""

import gtsam
import numpy as np

from marvel.estimation.belief import ATTITUDE, GYRO_BIAS, POSITION, VELOCITY, Belief
from marvel.estimation.tracker import Tracker
from marvel.estimation.world import World
from marvel.messages import State, Status


class Forecast:
    """A tracker's newest belief, integrated onward. Ask for times in rising order."""

    def __init__(self, tracker: Tracker) -> None:
        belief, mount, imu = tracker.belief, tracker.mount(), tracker.sensors.imu
        self._belief = belief.inertial()
        self._unmodelled = np.diag(tracker.unmodelled())
        self._mount = mount
        self._tags_quat_xyzw = quat_xyzw(mount.imu_T_tags[:3, :3])
        self._imu = imu
        self._motion = imu.begin(belief.point.bias, (1.0, 1.0))  # only its means are read
        self._reached_s = belief.t_s

    def at(self, t_s: float) -> Belief:
        if t_s > self._reached_s:
            for _, length_s, gyro, accel in zip(*self._imu.steps(self._reached_s, t_s), strict=True):
                self._motion.integrateMeasurement(accel, gyro, length_s)
            self._reached_s = t_s
        carried = self._belief.carried(self._motion, self._imu.densities(self._belief.t_s, t_s))
        return Belief(t_s, carried.point, carried.cov + self._unmodelled)

    def state(self, belief: Belief, world: World, status: Status, detail: str, resets: int) -> State:
        point, cov = belief.point, belief.cov
        return State(
            t_s=belief.t_s,
            status=status,
            detail=detail,
            position_m=point.position_m - world.origin_m,
            quat_xyzw=quat_xyzw(point.rotation),
            velocity_m_s=point.velocity_m_s,
            angular_rate_rad_s=self._imu.mean_gyro(belief.t_s, 0.0) - point.vector[GYRO_BIAS],
            position_cov_m2=cov[POSITION, POSITION] + world.cov_m2,
            attitude_cov_rad2=cov[ATTITUDE, ATTITUDE].copy(),
            velocity_cov_m2_s2=cov[VELOCITY, VELOCITY].copy(),
            tags_quat_xyzw=self._tags_quat_xyzw,
            resets=resets,
            tags_sigma_rad=self._mount.sigma_rad,
        )


def no_state(t_s: float, lacking: str) -> State:
    """A state with no pose in it yet."""
    three, four, cov = np.full(3, np.nan), np.full(4, np.nan), np.full((3, 3), np.nan)
    return State(t_s, Status.INITIALISING, lacking, three, four, three, three, cov, cov, cov, four, 0, np.nan)


def quat_xyzw(rotation: np.ndarray) -> np.ndarray:
    return gtsam.Rot3(rotation).toQuaternion().coeffs().copy()
