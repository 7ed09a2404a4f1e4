"""A position loop for vehicles that take only tilt, climb rate and yaw rate."""

import math

import numpy as np

from marvel.constants import GRAVITY_M_S2
from marvel.control.airframe import about_z, airframe_attitude, has_pose, heading_rad, knows_mount
from marvel.control.messages import Action, Setpoint, Steering
from marvel.messages import State

# The gains leave room for 0.3 s of lag between a command and the tilt.
_POSITION_GAIN_1_S = 0.9
_VELOCITY_GAIN_1_S = 2.0
_WIND_GAIN_1_S2 = 0.7
_YAW_GAIN_1_S = 1.5
_MAX_CATCH_UP_M_S = 1.0  # on top of the setpoint's own speed
_MAX_WIND_M_S2 = 2.0
_MAX_CLIMB_M_S = 1.0
_MAX_YAW_RATE_RAD_S = 0.8
_LONGEST_STEP_S = 0.2


class PositionController:
    """Position error asks for velocity, velocity error for acceleration, and that is made by tilting."""

    def __init__(self, max_tilt_rad: float) -> None:
        self._max_accel_m_s2 = GRAVITY_M_S2 * math.tan(max_tilt_rad)
        self._wind_m_s2 = np.zeros(3)  # the integral term: what wind and trim cost
        self._last_s = -math.inf

    def steer(self, state: State, setpoint: Setpoint) -> Steering:
        step_s = min(max(state.t_s - self._last_s, 0.0), _LONGEST_STEP_S)
        self._last_s = state.t_s
        if setpoint.action not in (Action.TAKE_OFF, Action.FLY):
            return Steering(setpoint.t_s, setpoint)
        if not (has_pose(state) and knows_mount(state)):
            return Steering(setpoint.t_s, Setpoint(setpoint.t_s, Action.HOLD, state=state))

        error_m = setpoint.position_m - state.position_m
        catch_up_m_s = _POSITION_GAIN_1_S * error_m
        error_m_s = _level(setpoint.velocity_m_s - state.velocity_m_s) + _level(
            catch_up_m_s, _MAX_CATCH_UP_M_S
        )
        if setpoint.action == Action.FLY:  # on the ground it would only wind up
            self._wind_m_s2 = _level(self._wind_m_s2 + _WIND_GAIN_1_S2 * error_m_s * step_s, _MAX_WIND_M_S2)
        accel_m_s2 = setpoint.accel_m_s2 + _VELOCITY_GAIN_1_S * error_m_s + self._wind_m_s2

        yaw_rad = heading_rad(airframe_attitude(state))
        forward, left, _ = about_z(-yaw_rad) @ _level(accel_m_s2, self._max_accel_m_s2)
        yaw_rate_rad_s = _YAW_GAIN_1_S * math.remainder(setpoint.yaw_rad - yaw_rad, math.tau)
        return Steering(
            t_s=setpoint.t_s,
            setpoint=setpoint,
            roll_rad=-math.atan2(left, math.hypot(forward, GRAVITY_M_S2)),
            pitch_rad=math.atan2(forward, GRAVITY_M_S2),
            climb_m_s=_within(setpoint.velocity_m_s[2] + catch_up_m_s[2], _MAX_CLIMB_M_S),
            yaw_rate_rad_s=_within(yaw_rate_rad_s, _MAX_YAW_RATE_RAD_S),
        )


def _level(vector: np.ndarray, longest: float = math.inf) -> np.ndarray:
    """The horizontal part, shortened to `longest`."""
    length = math.hypot(vector[0], vector[1])
    return np.array([vector[0], vector[1], 0.0]) * (longest / length if length > longest else 1.0)


def _within(value: float, limit: float) -> float:
    return float(np.clip(value, -limit, limit))
