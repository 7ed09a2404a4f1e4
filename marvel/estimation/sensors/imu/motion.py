"""Preintegrating a span of IMU samples with GTSAM, and carrying a state across it."""

from collections.abc import Mapping

import gtsam
import numpy as np

from marvel.constants import GRAVITY_M_S2
from marvel.estimation.rotations import skew
from marvel.estimation.sensors.imu.history import ImuHistory
from marvel.estimation.state import (
    ACCEL_BIAS,
    ATTITUDE,
    GYRO_BIAS,
    HEADING,
    INERTIAL,
    POSITION,
    VELOCITY,
    Point,
)

_NAVIGATION = slice(0, VELOCITY.stop)
_EYE, _STILL = np.eye(3), np.eye(INERTIAL)


class Motion:
    """The IMU's motion from the time of `start` on. `levels` may raise the IMU's noise."""

    def __init__(self, imu: ImuHistory, start_s: float, start: Point, levels: Mapping[str, float]) -> None:
        self._imu, self._up = imu, start.rotation[2]
        self._levels = [levels.get(f"imu.{name}_noise_scale", 1.0) for name in ("gyro", "accel")]
        self.start_s = self.end_s = start_s
        self._params = gtsam.PreintegrationParams.MakeSharedU(GRAVITY_M_S2)
        self._start, self._from = start, _for_gtsam(start)  # a forecast carries one point again and again
        self.integral = gtsam.PreintegratedImuMeasurements(self._params, self._from[1])

    def until(self, end_s: float) -> "Motion":
        """Integrate on, if `end_s` has not been reached."""
        if end_s > self.end_s:
            lengths_s, gyro, accel = self._imu.steps(self.end_s, end_s)
            if self.end_s == self.start_s or self._imu.has_gap_after(self.start_s):
                self._set_noise(end_s, gyro, lengths_s.tolist())
            for row, length_s in enumerate(lengths_s.tolist()):
                self.integral.integrateMeasurement(accel[row], gyro[row], length_s)
            self.end_s = end_s
        return self

    def carry(self, point: Point) -> tuple[Point, np.ndarray]:
        """The point at the span's end, and the Jacobian of its inertial states. Others stand still."""
        before, bias, from_world = self._from if point is self._start else _for_gtsam(point)
        by_state, by_bias = np.zeros((9, 9), order="F"), np.zeros((9, 6), order="F")
        after = self.integral.predict(before, bias, by_state, by_bias)
        turned, vector, jacobian = after.attitude().matrix(), point.vector.copy(), _STILL.copy()
        vector[POSITION], vector[VELOCITY] = after.position(), after.velocity()
        jacobian[_NAVIGATION] = _to_world(turned) @ np.concatenate([by_state @ from_world, by_bias], axis=1)
        return Point(turned, vector), jacobian

    def noise(self, end_rotation: np.ndarray) -> np.ndarray:
        """The covariance that the inertial states gain over the span."""
        cov, to_world = self._imu.bias_walks * (self.end_s - self.start_s), _to_world(end_rotation)
        cov[_NAVIGATION, _NAVIGATION] = to_world @ self.integral.residualCovariance() @ to_world.T
        return cov

    def _set_noise(self, end_s: float, gyro_rad_s: np.ndarray, lengths_s: list[float]) -> None:
        tilt, heading, accel = self._imu.densities(self.end_s, end_s)
        gyro = (
            tilt * _EYE if heading == tilt else tilt * _EYE + (heading - tilt) * np.outer(self._up, self._up)
        )
        rate_rad2_s2 = np.vdot(gyro_rad_s, gyro_rad_s) / max(len(lengths_s), 1)
        by_scale = self._imu.params.gyro_scale_error_sqrt_s**2 * rate_rad2_s2
        self._params.setGyroscopeCovariance(self._levels[0] * (gyro + by_scale * _EYE))
        self._params.setAccelerometerCovariance(self._levels[1] * accel * _EYE)
        # GTSAM holds the noise still over each sample. This is what its change within one adds.
        self._params.setIntegrationCovariance(accel * max(lengths_s, default=0) ** 2 / 12 * _EYE)


def keep_heading_unseen(before: Point, after: Point) -> np.ndarray:
    """The Jacobian that moves the covariance from one linearisation point to the next.

    A steady force cannot show a turn about itself. That axis is fixed in the IMU, so the heading's error must
    follow it when the tilt or a bias is corrected. Otherwise an error of tilt passes for an acceleration.
    """
    moved, up = np.eye(len(after.vector)), before.rotation[2]
    moved[ATTITUDE, HEADING] = after.rotation @ up
    moved[ACCEL_BIAS.start : INERTIAL, HEADING] = (
        (after.bias - before.bias).reshape(2, 3) @ skew(up)
    ).ravel()
    return moved


def _for_gtsam(point: Point) -> tuple[gtsam.NavState, gtsam.imuBias.ConstantBias, np.ndarray]:
    state = gtsam.NavState(gtsam.Rot3(point.rotation), point.position_m, point.velocity_m_s)
    return state, gtsam.imuBias.ConstantBias(point[ACCEL_BIAS], point[GYRO_BIAS]), _to_world(point.rotation.T)


def _to_world(rotation: np.ndarray) -> np.ndarray:
    """GTSAM's errors are on the IMU's axes, and ours are on the world's."""
    blocks = np.zeros((9, 9))
    blocks[:3, :3] = blocks[3:6, 3:6] = blocks[6:, 6:] = rotation
    return blocks
