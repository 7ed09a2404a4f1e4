"""Noticing that the vehicle stands still, which gives its velocity and the gyro's bias outright."""

import numpy as np

from marvel.estimation.belief import GYRO_BIAS, VELOCITY, Belief, Measurement, linear
from marvel.estimation.imu import ImuHistory

SPAN_S = 0.6
# Running rotors shake more than this, so a hover is never taken for rest.
MAX_GYRO_STD_RAD_S, MAX_ACCEL_STD_M_S2 = 0.008, 0.12
# A smooth ride or a turntable is as quiet as rest. The estimate tells them apart, if it is this good.
MAX_SIGMAS, GATE_SIGMAS = np.repeat([0.3, 0.005], 3), 3.5
SIGMAS = np.repeat([0.01, 0.002], 3)  # of the velocity [m/s] and the turn rate [rad/s] at rest
_STATES = np.r_[VELOCITY, GYRO_BIAS]


def rest_measurement(imu: ImuHistory, belief: Belief) -> Measurement | None:
    _, rows = imu.samples.within(belief.t_s - SPAN_S, belief.t_s)
    if len(rows) < 10:
        return None
    deviations = rows.std(axis=0)
    if deviations[:3].max() > MAX_GYRO_STD_RAD_S or deviations[3:].max() > MAX_ACCEL_STD_M_S2:
        return None
    at_rest, cov = np.r_[np.zeros(3), rows[:, :3].mean(axis=0)], belief.cov[np.ix_(_STATES, _STATES)]
    miss = belief.point.vector[_STATES] - at_rest
    surprise = miss @ np.linalg.solve(cov + np.diag(SIGMAS**2), miss)
    if surprise > GATE_SIGMAS**2 or (cov.diagonal() > MAX_SIGMAS**2).any():
        return None
    return linear(np.eye(len(belief.cov))[_STATES], at_rest, SIGMAS)
