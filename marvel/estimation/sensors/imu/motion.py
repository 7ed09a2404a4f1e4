"""Preintegrating a span of IMU samples, and carrying a state across it."""

import gtsam
import numpy as np

from marvel.constants import GRAVITY_M_S2
from marvel.estimation.rotations import skew
from marvel.estimation.sensors.imu.history import ImuHistory
from marvel.estimation.state import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, INERTIAL, POSITION, VELOCITY, Point

_GRAVITY_M_S2 = np.array([0.0, 0.0, -GRAVITY_M_S2])
_IDENTITY, _AXES = np.eye(3), np.arange(3)
# Only the preintegration's means are read, so its noise figures do not matter.
_PARAMS = gtsam.PreintegrationParams.MakeSharedU(GRAVITY_M_S2)
# For each inertial state, the setting that scales its process noise.
PARAMETERS = ("imu.gyro_noise_scale",) * 3 + ("imu.accel_noise_scale",) * 6 + ("",) * 6


class Motion:
    """The IMU's motion from `start_s` on. `bias` is the accelerometer's and then the gyro's."""

    def __init__(self, imu: ImuHistory, start_s: float, bias: np.ndarray) -> None:
        self._imu = imu
        self.start_s = self.end_s = start_s
        self.integral = gtsam.PreintegratedImuMeasurements(_PARAMS, _bias(bias))

    def until(self, end_s: float) -> "Motion":
        """Integrate on, if `end_s` has not been reached."""
        if end_s > self.end_s:
            for length_s, gyro, accel in zip(*self._imu.steps(self.end_s, end_s), strict=True):
                self.integral.integrateMeasurement(accel, gyro, length_s)
            self.end_s = end_s
        return self

    def carry(self, point: Point) -> tuple[Point, np.ndarray]:
        """The point at the span's end, and the Jacobian of its inertial states. Others stand still."""
        dt_s, rotation = self.integral.deltaTij(), point.rotation
        before = gtsam.NavState(gtsam.Rot3(rotation), point.position_m, point.velocity_m_s)
        after = self.integral.predict(before, _bias(point.bias))
        turned, vector = after.attitude().matrix(), point.vector.copy()
        vector[POSITION], vector[VELOCITY] = after.position(), after.velocity()

        fall_m_s = _GRAVITY_M_S2 * dt_s
        by_tilt_m_s = skew(vector[VELOCITY] - point.velocity_m_s - fall_m_s)
        by_tilt_m = skew(vector[POSITION] - point.position_m - (point.velocity_m_s + fall_m_s / 2) * dt_s)
        turned_s = (rotation + turned) * (dt_s / 2)
        step = np.eye(INERTIAL)
        step[ATTITUDE, GYRO_BIAS] = step[VELOCITY, ACCEL_BIAS] = -turned_s
        step[VELOCITY, ATTITUDE], step[VELOCITY, GYRO_BIAS] = -by_tilt_m_s, by_tilt_m_s @ turned_s / 2
        step[POSITION, ATTITUDE], step[POSITION, GYRO_BIAS] = -by_tilt_m, by_tilt_m @ turned_s / 3
        step[POSITION, VELOCITY], step[POSITION, ACCEL_BIAS] = dt_s * _IDENTITY, -turned_s * (dt_s / 2)
        return Point(turned, vector), step

    def noise(self) -> np.ndarray:
        """The covariance that the inertial states gain over the span."""
        imu, dt_s = self._imu, self.end_s - self.start_s
        tilt, heading, velocity = imu.densities(self.start_s, self.end_s)
        turn_rad = self.integral.preintegrated()[:3]
        by_scale = imu.params.gyro_scale_error_sqrt_s**2 * (turn_rad @ turn_rad) / max(dt_s, 1e-6) ** 2
        per_s = [tilt + by_scale] * 2 + [heading + by_scale] + [velocity * dt_s**2 / 3] * 3 + [velocity] * 3
        per_s += [imu.stated.accel_walk_m_s3_sqrt_hz**2] * 3 + [imu.stated.gyro_walk_rad_s2_sqrt_hz**2] * 3
        cov = np.diag(per_s)
        places, speeds = POSITION.start + _AXES, VELOCITY.start + _AXES
        cov[places, speeds] = cov[speeds, places] = velocity * dt_s / 2
        return cov * dt_s


def _bias(bias: np.ndarray) -> gtsam.imuBias.ConstantBias:
    return gtsam.imuBias.ConstantBias(bias[:3], bias[3:])
