"""The simulated quadrotor's own flight controller, which holds a tilt, a climb rate and a yaw rate."""

import math

import numpy as np

from marvel.constants import GRAVITY_M_S2
from marvel.control.messages import Action, Steering
from marvel.simulation.quadrotor import INERTIA_KG_M2, MASS_KG, WRENCH_FROM_THRUSTS, Quadrotor

_THRUSTS_FROM_WRENCH = np.linalg.inv(WRENCH_FROM_THRUSTS)
_TILT_GAIN_1_S = 6.0
_RATE_GAIN_1_S = np.array([18.0, 18.0, 4.0])
_CLIMB_GAIN_1_S = 3.0
_LANDING_M_S = 0.4
# Its sensors' errors: roll and pitch, climb rate, yaw rate.
_ERROR_RMS = np.array([math.radians(0.5), math.radians(0.5), 0.05, 0.005])


class Stabiliser:
    """Like an M100 without GPS, it knows nothing of its position, heading or speed over the ground."""

    def __init__(self, body: Quadrotor, rng: np.random.Generator) -> None:
        self.armed = False
        self._body = body
        self._errors = rng.normal(0.0, _ERROR_RMS)

    def thrusts_n(self, steering: Steering) -> np.ndarray:
        body, action = self._body, steering.setpoint.action
        if action == Action.TAKE_OFF:
            self.armed = True
        elif action == Action.LAND and body.on_ground:
            self.armed = False
        if not self.armed:
            return np.zeros(4)

        climb_m_s = -_LANDING_M_S if action == Action.LAND else steering.climb_m_s
        asked = np.array([steering.roll_rad, steering.pitch_rad, climb_m_s, steering.yaw_rate_rad_s])
        roll_rad, pitch_rad, climb_m_s, yaw_rate_rad_s = asked + self._errors
        up = body.rotation[2]
        rate_rad_s = np.array(
            [
                _TILT_GAIN_1_S * (roll_rad - math.atan2(up[1], up[2])),
                _TILT_GAIN_1_S * (pitch_rad + math.asin(up[0])),
                yaw_rate_rad_s,
            ]
        )
        torque_n_m = INERTIA_KG_M2 * _RATE_GAIN_1_S * (rate_rad_s - body.rate_rad_s)
        lift_m_s2 = GRAVITY_M_S2 + _CLIMB_GAIN_1_S * (climb_m_s - body.velocity_m_s[2])
        return _THRUSTS_FROM_WRENCH @ np.array([MASS_KG * lift_m_s2 / max(up[2], 0.5), *torque_n_m])
