"""What a mission asks of a vehicle."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np


class Action(StrEnum):
    WAIT = "wait"  # stay on the ground
    TAKE_OFF = "take off"  # the only action on which motors start
    FLY = "fly"
    HOLD = "hold"  # there is no pose to fly on: keep still by the vehicle's own means
    LAND = "land"  # by the vehicle's own means


@dataclass(frozen=True)
class Setpoint:
    """Where the IMU should be, in the world frame. The numbers count only for TAKE_OFF and FLY."""

    t_s: float
    action: Action
    position_m: np.ndarray = field(default_factory=lambda: np.zeros(3))
    velocity_m_s: np.ndarray = field(default_factory=lambda: np.zeros(3))
    accel_m_s2: np.ndarray = field(default_factory=lambda: np.zeros(3))
    yaw_rad: float = 0.0  # of the airframe's nose, from the world's x towards its y
    height_m: float = 0.0  # of position_m above the take-off point


@dataclass(frozen=True)
class Steering:
    """A setpoint as stick commands. Angles are right-handed about x forward, y left and z up."""

    t_s: float
    setpoint: Setpoint
    roll_rad: float = 0.0  # positive moves right
    pitch_rad: float = 0.0  # positive moves forward
    climb_m_s: float = 0.0
    yaw_rate_rad_s: float = 0.0  # positive turns left
