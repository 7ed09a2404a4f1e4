"""The data of the commands that Marvel uses, and of the aircraft's broadcast."""

import math
import struct
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from marvel.control.messages import Steering

_M100_SDK_3_1 = 0x03010A00
_TILT_CLIMB_YAW_RATE_IN_BODY_FRAME = 0x0A
_LIMITS = np.array([30.0, 30.0, 4.0, 100.0])  # deg, deg, m/s, deg/s
_FLIGHT_DATA = b"\x02\x00"
# Time, attitude, accel, velocity, rates, position, compass, sticks, gimbal, status, battery, controller
_ITEM_BYTES = (9, 16, 12, 13, 12, 25, 6, 12, 13, 1, 1, 2)
_RATES, _STICKS, _STATUS, _BATTERY, _CONTROLLER = 4, 7, 9, 10, 11
_ONBOARD_DEVICE = 2

TAKE_CONTROL, RELEASE_CONTROL = b"\x01\x00\x01", b"\x01\x00\x00"
DISARM = b"\x01\x05\x00"
CONTROL_LOST = b"\x02\x01"  # how the aircraft's notice begins
# What Marvel reads comes at 50 Hz; every other item keeps its rate.
_READ = (_RATES, _STICKS, _STATUS, _BATTERY, _CONTROLLER)
SET_RATES = b"\x00\x10" + bytes(3 if item in _READ else 5 for item in range(len(_ITEM_BYTES))) + bytes(4)
SWITCH_AT_F = 1  # P is -1, and A is 0

ACTIVATED, CONTROL_TAKEN, CONTROL_PENDING, TASK_STARTED = 0, 2, 3, 2
DISARMED = (0, 2)  # now, or already
ACTIVATION_FAULTS = {
    1: "it calls the request invalid",
    2: "it cannot decrypt the request",
    3: "this app id is new to it: connect DJI GO, with internet access",
    4: "DJI GO does not answer: connect it to the remote control",
    5: "DJI GO has no internet access",
    6: "DJI's server refuses the app id: check app_id",
    7: "the app id's level is too low",
    8: "its firmware is not the M100's 3.1",
}
CONTROL_FAULTS = {0: "move the remote control's mode switch to F", 0xC9: "turn IOC off in DJI GO"}


class Task(IntEnum):
    TAKE_OFF = 4
    LAND = 6


class FlightStatus(IntEnum):
    ON_GROUND = 1
    TAKING_OFF = 2
    IN_AIR = 3
    LANDING = 4
    LANDED = 5


@dataclass(frozen=True)
class Telemetry:
    """Each item is None where the broadcast left it out."""

    status: int | None
    battery_percent: int | None
    onboard_in_control: bool | None
    mode_switch: int | None
    rate_rad_s: np.ndarray | None  # about forward, left and up


def activate(app_id: int) -> bytes:
    return b"\x00\x01" + struct.pack("<III", app_id, 2, _M100_SDK_3_1) + (b"1234567890" * 4)[:32]


def start_task(task: Task, number: int) -> bytes:
    return bytes([0x01, 0x01, number % 256, task])


def move(steering: Steering | None) -> bytes:
    """None keeps the aircraft level and at its height."""
    values = np.zeros(4)
    if steering is not None:
        # DJI's angles are about forward, right and down, but its climb rate is positive upward.
        roll, pitch, yaw_rate = map(
            math.degrees, (steering.roll_rad, steering.pitch_rad, steering.yaw_rate_rad_s)
        )
        values = np.clip(np.nan_to_num([roll, -pitch, steering.climb_m_s, -yaw_rate]), -_LIMITS, _LIMITS)
    return b"\x01\x03" + struct.pack("<B4f", _TILT_CLIMB_YAW_RATE_IN_BODY_FRAME, *values)


def read_telemetry(data: bytes) -> Telemetry | None:
    """None unless this is an M100's flight data, with just the length that its flags call for."""
    if not data.startswith(_FLIGHT_DATA):
        return None
    present = int.from_bytes(data[2:4], "little")
    items, offset = {}, 4
    for item, size in enumerate(_ITEM_BYTES):
        if present >> item & 1:
            items[item] = offset
            offset += size
    if offset != len(data) or present >> len(_ITEM_BYTES):
        return None
    return Telemetry(
        data[items[_STATUS]] if _STATUS in items else None,
        data[items[_BATTERY]] if _BATTERY in items else None,
        data[items[_CONTROLLER] + 1] & 0x07 == _ONBOARD_DEVICE if _CONTROLLER in items else None,
        round(struct.unpack_from("<8xh", data, items[_STICKS])[0] / 8000) if _STICKS in items else None,
        _rate_rad_s(data, items[_RATES]) if _RATES in items else None,
    )


def _rate_rad_s(data: bytes, offset: int) -> np.ndarray | None:
    forward, right, down = struct.unpack_from("<3f", data, offset)
    return np.array([forward, -right, -down]) if math.isfinite(forward + right + down) else None
