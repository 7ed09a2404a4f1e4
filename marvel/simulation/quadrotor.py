"""A quadrotor's dynamics: a rigid body on four lagging rotors, with drag, gusts and sprung legs."""

import math

import numpy as np

from marvel.constants import GRAVITY_M_S2

MASS_KG = 2.4
INERTIA_KG_M2 = np.array([0.06, 0.06, 0.11])
MAX_THRUST_N = 15.0  # of one rotor
_ARM_M = 0.23  # along x and along y
_TORQUE_M = 0.03  # a rotor's drag torque over its thrust
# Thrust, then torque about x, y and z, from the rotors: front right, rear left, front left, rear right.
WRENCH_FROM_THRUSTS = np.array(
    [
        [1.0, 1.0, 1.0, 1.0],
        [-_ARM_M, _ARM_M, _ARM_M, -_ARM_M],
        [-_ARM_M, _ARM_M, -_ARM_M, _ARM_M],
        [-_TORQUE_M, -_TORQUE_M, _TORQUE_M, _TORQUE_M],
    ]
)
_ROTOR_LAG_S = 0.03
_DRAG_1_S = 0.3
_GUST_SHARE = np.array([0.3, 0.3, 0.1])  # rms, of the wind's speed
_GUST_S = 2.0
_WIND_HEIGHT_M = 1.0  # below this the wind fades, to nothing at the ground
_LEGS_RAD_S = 20.0
_SAG_M = GRAVITY_M_S2 / _LEGS_RAD_S**2
_GRAVITY = np.array([0.0, 0.0, -GRAVITY_M_S2])


class Quadrotor:
    """It starts at rest on flat ground. Its axes are x forward, y left and z up."""

    def __init__(self, rest_m: np.ndarray, rotation: np.ndarray, wind_m_s: float, rng: np.random.Generator):
        self.position_m = rest_m.copy()
        self.velocity_m_s = np.zeros(3)
        self.rotation = rotation.copy()
        self.rate_rad_s = np.zeros(3)  # about its own axes
        self.force_m_s2 = -_GRAVITY  # specific force, along its own axes
        self._rest_z_m = rest_m[2]
        self._thrusts_n = np.zeros(4)
        self._rng = rng
        direction_rad = rng.uniform(0, math.tau)
        self._wind_m_s = wind_m_s * np.array([math.cos(direction_rad), math.sin(direction_rad), 0.0])
        self._gust_rms_m_s = wind_m_s * _GUST_SHARE
        self._gust_m_s = np.zeros(3)

    @property
    def height_m(self) -> float:
        """Above where it would rest."""
        return float(self.position_m[2] - self._rest_z_m)

    @property
    def on_ground(self) -> bool:
        return self.height_m < _SAG_M

    def step(self, thrusts_n: np.ndarray, step_s: float) -> None:
        """Move on by a few milliseconds, with the rotors asked for `thrusts_n`."""
        self._thrusts_n += (thrusts_n.clip(0.0, MAX_THRUST_N) - self._thrusts_n) * (step_s / _ROTOR_LAG_S)
        wrench = WRENCH_FROM_THRUSTS @ self._thrusts_n
        force_m_s2 = self.rotation[:, 2] * (wrench[0] / MASS_KG)
        force_m_s2 += _DRAG_1_S * (self._air_m_s(step_s) - self.velocity_m_s)
        turn_rad_s2 = (
            wrench[1:] - _skew(self.rate_rad_s) @ (INERTIA_KG_M2 * self.rate_rad_s)
        ) / INERTIA_KG_M2

        if self.on_ground:  # the legs push up, grip, and level the body, all in step with their load
            load = 1 - self.height_m / _SAG_M
            grip_1_s = 2 * _LEGS_RAD_S * min(load, 1.0)
            force_m_s2 -= load * _GRAVITY + grip_1_s * self.velocity_m_s
            lean_rad = np.array([self.rotation[2, 1], -self.rotation[2, 0], 0.0])
            turn_rad_s2 -= grip_1_s * (self.rate_rad_s + lean_rad * _LEGS_RAD_S / 2)

        self.force_m_s2 = force_m_s2 @ self.rotation
        self.velocity_m_s = self.velocity_m_s + (force_m_s2 + _GRAVITY) * step_s
        self.position_m = self.position_m + self.velocity_m_s * step_s
        self.rate_rad_s = self.rate_rad_s + turn_rad_s2 * step_s
        # Cayley's form is an exact rotation, so the matrix needs no mending.
        half_turn = _skew(self.rate_rad_s * (step_s / 2))
        self.rotation = self.rotation @ np.linalg.solve(np.eye(3) - half_turn, np.eye(3) + half_turn)

    def _air_m_s(self, step_s: float) -> np.ndarray:
        kick = self._rng.normal(size=3) * self._gust_rms_m_s * math.sqrt(2 * step_s / _GUST_S)
        self._gust_m_s += kick - self._gust_m_s * (step_s / _GUST_S)
        return (self._wind_m_s + self._gust_m_s) * min(max(self.height_m / _WIND_HEIGHT_M, 0.0), 1.0)


def _skew(vector: np.ndarray) -> np.ndarray:
    x, y, z = vector
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])
