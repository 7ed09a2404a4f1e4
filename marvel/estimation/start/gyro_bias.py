"""Reading the gyro's bias while the vehicle waits to start. Ranges take many loops to show it."""

from dataclasses import dataclass

import numpy as np

from marvel.estimation.sensors.imu.history import ImuHistory
from marvel.estimation.sensors.zero_velocity import quiet_gyro
from marvel.estimation.settings import Settings

_SPAN_S = 2.0


@dataclass(frozen=True)
class GyroBias:
    mean_rad_s: np.ndarray
    sigma_rad_s: float


def bias_at_rest(imu: ImuHistory, t_s: float, settings: Settings) -> GyroBias | None:
    """None unless the IMU lay still up to `t_s`. A slow, smooth turn passes for rest."""
    params = settings.ranges_start
    if not len(imu.samples.times_s) or imu.samples.times_s[0] > t_s - _SPAN_S / 2:
        return None
    mean_rad_s = quiet_gyro(imu, t_s, _SPAN_S, (params.rest_gyro_std_rad_s, params.rest_accel_std_m_s2))
    if mean_rad_s is None or np.abs(mean_rad_s).max() > settings.imu.max_gyro_bias_rad_s:
        return None
    return GyroBias(mean_rad_s, params.rest_bias_rad_s)
