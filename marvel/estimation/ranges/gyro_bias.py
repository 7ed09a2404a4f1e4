"""Reading the gyro's bias while the vehicle waits to start. Ranges take many loops to show it."""

from dataclasses import dataclass

import numpy as np

from marvel.estimation.imu import ImuHistory

SPAN_S, MIN_SAMPLES = 2.0, 50
# Running rotors and a walker's hand shake more than this.
MAX_GYRO_STD_RAD_S, MAX_ACCEL_STD_M_S2 = 0.02, 0.08
# A steady rate above this is a turn.
MAX_BIAS_RAD_S = 0.1
UNKNOWN_SIGMA_RAD_S, AT_REST_SIGMA_RAD_S = 0.05, 0.003


@dataclass(frozen=True)
class GyroBias:
    mean_rad_s: np.ndarray
    sigma_rad_s: float


UNKNOWN = GyroBias(np.zeros(3), UNKNOWN_SIGMA_RAD_S)


def bias_at_rest(imu: ImuHistory, t_s: float) -> GyroBias | None:
    """None unless the IMU lay still up to `t_s`."""
    rows = imu.samples.within(t_s - SPAN_S, t_s)[1]
    if len(rows) < MIN_SAMPLES:
        return None
    mean_rad_s, deviations = rows[:, :3].mean(axis=0), rows.std(axis=0)
    quiet = deviations[:3].max() < MAX_GYRO_STD_RAD_S and deviations[3:].max() < MAX_ACCEL_STD_M_S2
    if not quiet or np.linalg.norm(mean_rad_s) > MAX_BIAS_RAD_S:
        return None
    return GyroBias(mean_rad_s, AT_REST_SIGMA_RAD_S)
