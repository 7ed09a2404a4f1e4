"""Noticing that the vehicle stands still, which gives its velocity and the gyro's bias outright."""

import numpy as np

from marvel.estimation.belief import GYRO_BIAS, VELOCITY, Belief, Measurement, linear
from marvel.estimation.imu import ImuHistory

SPAN_S = 0.6
# Running rotors shake more than this, so a hover is never taken for rest.
MAX_GYRO_STD_RAD_S, MAX_ACCEL_STD_M_S2 = 0.008, 0.12
# A smooth ride or a turntable is as quiet as rest. The estimate itself tells them apart.
MAX_SPEED_M_S, MAX_TURN_RAD_S = 0.04, 0.004
SPEED_SIGMA_M_S, TURN_SIGMA_RAD_S = 0.01, 0.002


def rest_measurement(imu: ImuHistory, belief: Belief) -> Measurement | None:
    _, rows = imu.samples.within(belief.t_s - SPAN_S, belief.t_s)
    vector = belief.point.vector
    if len(rows) < 10 or np.linalg.norm(vector[VELOCITY]) > MAX_SPEED_M_S:
        return None
    gyro_rad_s, deviations = rows[:, :3].mean(axis=0), rows.std(axis=0)
    quiet = deviations[:3].max() < MAX_GYRO_STD_RAD_S and deviations[3:].max() < MAX_ACCEL_STD_M_S2
    if not quiet or np.linalg.norm(gyro_rad_s - vector[GYRO_BIAS]) > MAX_TURN_RAD_S:
        return None
    identity = np.eye(len(vector))
    jacobian = np.concatenate([identity[VELOCITY], identity[GYRO_BIAS]])
    return linear(jacobian, np.r_[np.zeros(3), gyro_rad_s], np.repeat([SPEED_SIGMA_M_S, TURN_SIGMA_RAD_S], 3))
