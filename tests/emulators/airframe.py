"""A cheap multirotor for emulated autopilots to fly, and a hand that can pick it up. Its z is up."""

import math
from typing import NamedTuple

import numpy as np

GRAVITY_M_S2 = 9.81
_LAG_S = 0.2
_DRAG_1_S = 0.3


class Sticks(NamedTuple):
    """What an autopilot's inner loops are asked for. The accelerations are level, along the nose."""

    forward_m_s2: float = 0.0
    left_m_s2: float = 0.0
    climb_m_s: float = 0.0
    yaw_rate_rad_s: float = 0.0


def about_z(angle_rad):
    cos, sin = math.cos(angle_rad), math.sin(angle_rad)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


class Airframe:
    """A point mass that leans. `sticks` is None while the motors are still."""

    def __init__(self, position_m=(3.0, -2.0, 0.0), yaw_rad=0.5):
        self.position_m = np.array(position_m)
        self.velocity_m_s = np.zeros(3)
        self.yaw_rad = yaw_rad
        self.rate_rad_s = np.zeros(3)
        self.sticks = None
        self.hand = None  # gives height, roll and pitch at a time
        self.wind_m_s = np.zeros(2)
        self.touchdowns_m_s = []
        self._lean_rad = np.zeros(2)  # roll and pitch
        self._t_s = 0.0

    @property
    def on_ground(self):
        return self.position_m[2] <= 0

    @property
    def rotation(self):
        (cr, cp), (sr, sp) = np.cos(self._lean_rad), np.sin(self._lean_rad)
        return about_z(self.yaw_rad) @ [[cp, sp * sr, sp * cr], [0, cr, -sr], [-sp, cp * sr, cp * cr]]

    def step(self, step_s):
        self._t_s += step_s
        lean_rad, yaw_rad, share = self._lean_rad, self.yaw_rad, min(step_s / _LAG_S, 1)
        if self.hand:
            self.position_m, self.velocity_m_s = self.position_m.copy(), np.zeros(3)
            self.position_m[2], *lean = self.hand(self._t_s)
            self._lean_rad = np.array(lean)
        elif self.on_ground and (self.sticks is None or self.sticks.climb_m_s <= 0):
            self.velocity_m_s, self._lean_rad = np.zeros(3), np.zeros(2)
        else:
            sticks = self.sticks or Sticks(climb_m_s=-3.0)
            asked_rad = np.array([-sticks.left_m_s2, sticks.forward_m_s2]) / GRAVITY_M_S2
            self._lean_rad = lean_rad + share * (asked_rad - lean_rad)
            accel_m_s2 = about_z(yaw_rad)[:2, :2] @ (GRAVITY_M_S2 * self._lean_rad[::-1] * (1, -1))
            accel_m_s2 += _DRAG_1_S * (self.wind_m_s - self.velocity_m_s[:2])
            change_m_s = (*accel_m_s2 * step_s, share * (sticks.climb_m_s - self.velocity_m_s[2]))
            self.velocity_m_s = self.velocity_m_s + change_m_s
            self.position_m = self.position_m + self.velocity_m_s * step_s
            self.yaw_rad += sticks.yaw_rate_rad_s * step_s
            if self.position_m[2] < 0:
                self.touchdowns_m_s.append(-self.velocity_m_s[2])
                self.position_m[2] = 0.0
        self.rate_rad_s = np.array([*self._lean_rad - lean_rad, self.yaw_rad - yaw_rad]) / step_s

    def set_down(self):
        self.hand, self.position_m = None, self.position_m * (1, 1, 0)


def rocking(t_s):
    return 1.0, 0.3 * math.sin(4 * t_s), 0.25 * math.sin(3 * t_s)


def lifted_and_tilted(t_s):
    return 0.4, math.radians(20), 0.0
