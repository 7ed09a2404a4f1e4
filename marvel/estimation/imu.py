"""Keeping recent IMU samples, and preintegrating any span of them."""

import gtsam
import numpy as np

from marvel.constants import GRAVITY_M_S2
from marvel.estimation.rotations import skew
from marvel.estimation.series import Series
from marvel.messages import ImuBatch
from marvel.rig import Imu

# Samples further apart than this leave a gap, across which the motion is a guess with these errors.
GAP_S = 0.035
GAP_GYRO_SIGMA_RAD_S, GAP_ACCEL_SIGMA_M_S2 = 0.5, 2.0
# No IMU for a drone measures more than this, so a larger value is a corrupt one.
_FULL_SCALE = np.repeat([70.0, 400.0], 3)


class ImuHistory:
    def __init__(self, noise: Imu) -> None:
        self.noise = noise
        self.samples = Series(6)  # gyro, then specific force
        self.gaps = 0

    def add(self, batch: ImuBatch) -> np.ndarray:
        """Keep the sound samples, and return their times."""
        rows = np.concatenate([batch.gyro_rad_s, batch.accel_m_s2], axis=1)
        previous_s = self.samples.times_s[-1:]
        times_s = self.samples.add(batch.times_s, np.where(np.abs(rows) < _FULL_SCALE, rows, np.nan))
        self.gaps += int((np.diff(np.concatenate([previous_s, times_s])) > GAP_S).sum())
        return times_s

    def mean_gyro(self, t_s: float, half_span_s: float = 0.02) -> np.ndarray:
        """The turn rate around `t_s`, bias included, with the rotors' vibration averaged out."""
        return self.samples.bracket(t_s - half_span_s, t_s + half_span_s)[1][:, :3].mean(axis=0)

    def steps(self, start_s: float, end_s: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """End time, length, turn rate and specific force of each step between samples, cut to the span."""
        times_s, rows = self.samples.bracket(start_s, end_s)
        edges_s = np.clip(times_s, start_s, end_s)
        edges_s[0], edges_s[-1] = start_s, end_s
        lengths_s = np.diff(edges_s)
        means = (rows[:-1] + rows[1:]) / 2
        gyro, accel = means[:, :3], means[:, 3:]
        # GTSAM applies the force in the attitude at a step's start; it was measured at the middle.
        accel = accel + (skew(gyro) @ accel[..., None])[..., 0] * lengths_s[:, None] / 2
        real = lengths_s > 1e-7
        return edges_s[1:][real], lengths_s[real], gyro[real], accel[real]

    def densities(self, start_s: float, end_s: float) -> tuple[float, float]:
        """Squared noise densities of the gyro and the accelerometer over a span, allowing for gaps."""
        spacing_s = np.diff(self.samples.bracket(start_s, end_s)[0])
        gaps_s = spacing_s[spacing_s > GAP_S]
        guessed_s = min(float((gaps_s**2).sum()) / max(end_s - start_s, GAP_S), gaps_s.max(initial=0))
        return (
            self.noise.gyro_noise_rad_s_sqrt_hz**2 + GAP_GYRO_SIGMA_RAD_S**2 * guessed_s,
            self.noise.accel_noise_m_s2_sqrt_hz**2 + GAP_ACCEL_SIGMA_M_S2**2 * guessed_s,
        )

    def begin(
        self, bias: np.ndarray, densities: tuple[float, float]
    ) -> gtsam.PreintegratedCombinedMeasurements:
        """An empty preintegration about `bias`, which is the accelerometer's and then the gyro's."""
        params = gtsam.PreintegrationCombinedParams.MakeSharedU(GRAVITY_M_S2)
        identity = np.eye(3)
        params.setGyroscopeCovariance(densities[0] * identity)
        params.setAccelerometerCovariance(densities[1] * identity)
        params.setIntegrationCovariance(1e-7 * identity)
        params.setBiasAccCovariance(self.noise.accel_walk_m_s3_sqrt_hz**2 * identity)
        params.setBiasOmegaCovariance(self.noise.gyro_walk_rad_s2_sqrt_hz**2 * identity)
        return gtsam.PreintegratedCombinedMeasurements(params, gtsam.imuBias.ConstantBias(bias[:3], bias[3:]))

    def preintegrate(
        self, start_s: float, end_s: float, bias: np.ndarray
    ) -> gtsam.PreintegratedCombinedMeasurements:
        motion = self.begin(bias, self.densities(start_s, end_s))
        for _, length_s, gyro, accel in zip(*self.steps(start_s, end_s), strict=True):
            motion.integrateMeasurement(accel, gyro, length_s)
        return motion
