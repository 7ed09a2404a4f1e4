"""The zero-velocity update: standing still gives the velocity and the gyro's bias outright."""

import numpy as np

from marvel.estimation.parameters import Gated, ZeroVelocityParameters
from marvel.estimation.sensors.sensor import Builtin
from marvel.estimation.state import GYRO_BIAS, VELOCITY
from marvel.estimation.step import Step, linear

_STATES = np.r_[VELOCITY, GYRO_BIAS]
# Of the velocity [m/s] and the turn rate [rad/s] at rest, over this time.
_SIGMA, _STATED_OVER_S = np.repeat([0.01, 0.002], 3), 0.1
_GATE = Gated(gate_sigmas=3.5)
# A smooth ride is as quiet as rest. It takes an estimate this good to tell them apart.
_KNOWN_M_S = 0.5


class ZeroVelocity(Builtin):
    params: ZeroVelocityParameters

    def observe(self, step: Step, observation: None) -> bool:
        belief, rate_rad_s = step.predicted, self.context.onboard.imu.quiet_gyro(step.t_s, self.params)
        if rate_rad_s is None or belief.sigma(VELOCITY).max() > _KNOWN_M_S:
            return False
        at_rest, cov = np.r_[np.zeros(3), rate_rad_s], belief.cov[np.ix_(_STATES, _STATES)]
        innovation = belief.point.vector[_STATES] - at_rest
        if innovation @ np.linalg.solve(cov + np.diag(_SIGMA**2), innovation) < _GATE.gate_sigmas**2:
            sigma = _SIGMA * max(_STATED_OVER_S / step.dt_s, 1) ** 0.5
            step.add(linear(step.rows(_STATES), at_rest), sigma, _GATE)
        return False
