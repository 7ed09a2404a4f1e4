"""What a mission asks of a vehicle."""

import math
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from marvel.messages import State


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
    room_m: float = math.inf  # from position_m, along velocity_m_s, to the edge of the allowed area
    countdown_s: float | None = None  # the rest after which to arm; None leaves arming to the pilot
    failure: str = ""  # with LAND, why the mission was given up
    state: State | None = None  # the estimate that it answers


@dataclass(frozen=True)
class Steering:
    """A setpoint as stick commands. Angles are right-handed about x forward, y left and z up."""

    t_s: float
    setpoint: Setpoint
    roll_rad: float = 0.0  # positive moves right
    pitch_rad: float = 0.0  # positive moves forward
    climb_m_s: float = 0.0
    yaw_rate_rad_s: float = 0.0  # positive turns left


class Phase(StrEnum):
    """Who has the aircraft. docs/flight.md draws the transitions."""

    STANDBY = "standby"  # not Marvel, yet
    COUNTDOWN = "countdown"
    ARMING = "arming"
    TAKING_OFF = "taking off"
    FLYING = "flying"
    LANDING = "landing"
    RELEASED = "released"  # the pilot or a failsafe, for the rest of the run
    OVER = "over"  # nobody: the motors are still


@dataclass(frozen=True)
class Clearance:
    """What the aircraft's node tells the mission, which begins at ARMING."""

    t_s: float
    phase: Phase
    detail: str = ""
