"""Flies setpoints in ArduPilot's GUIDED mode or PX4's Offboard mode."""

import math
from dataclasses import dataclass

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from drivers.mavlink.frames import NED_R_WORLD, ned_yaw_rad
from drivers.mavlink.height_datum import HeightDatum
from drivers.mavlink.link import Link
from marvel.control.freshness import Watchdog
from marvel.control.messages import Action, Setpoint

_RETRY_S = 1.0
_PX4_LEAD_S = 1.5  # PX4 enters Offboard only once setpoints have flowed for a second
_ALL_BUT_YAW_RATE = 0x0800
_VELOCITY_ONLY = 0x0DC7


@dataclass(frozen=True)
class _Mode:
    request: tuple[int, int]  # as MAV_CMD_DO_SET_MODE takes it
    reported: int  # as HEARTBEAT shows it


_GUIDED, _LAND = _Mode((4, 0), 4), _Mode((9, 0), 9)
_OFFBOARD, _AUTO_LAND = _Mode((6, 0), 6 << 16), _Mode((4, 6), 4 << 16 | 6 << 24)


class Pilot:
    """Arms at most once, and only from the ground. Whoever changes the mode in flight keeps the vehicle."""

    def __init__(self, link: Link, datum: HeightDatum, restarted: bool = False) -> None:
        self.flown = False
        self.overruled = False
        self._link = link
        self._datum = datum
        self._watchdog = Watchdog(restarted)
        self._setpoint = Setpoint(0.0, Action.WAIT)
        self._begun_s = math.inf
        self._commanded_s = -math.inf
        self._mode_taken = self._landing = False

    @property
    def finished(self) -> bool:
        """Whether the flight is over, or was called off, and the motors are known to be still."""
        return (self.flown or self._landing) and self._link.alive and not self._link.armed

    def offer(self, setpoint: Setpoint) -> None:
        self._setpoint = setpoint
        self._watchdog.observe(setpoint.action, setpoint.t_s, self._link.clock())

    def tick(self) -> None:
        """Call at 10 Hz or more."""
        link = self._link
        action = self._watchdog.action(link.clock())
        if action == Action.WAIT or not link.alive:
            return
        self._landing = action == Action.LAND
        in_our_mode = self._in(self._modes()[0])
        self._mode_taken |= in_our_mode
        if not link.armed:
            self.overruled |= self._mode_taken and not in_our_mode and not self._landing
            if action == Action.TAKE_OFF and not self.flown and not self.overruled:
                self._start(in_our_mode)
            return
        self.flown = True
        self.overruled |= not in_our_mode and not (self._landing and self._in(self._modes()[1]))
        if self.overruled or not in_our_mode:
            return
        if action == Action.TAKE_OFF and not link.is_px4:  # ArduPilot leaves the ground only by this command
            self._command(mavlink.MAV_CMD_NAV_TAKEOFF, 0, 0, 0, 0, 0, 0, self._setpoint.height_m)
        elif action == Action.LAND:
            self._send_target(Action.HOLD)
            self._set_mode(self._modes()[1])
        else:
            self._send_target(action)

    def abandon(self) -> None:
        """Order a landing if the vehicle may still be in our hands, since no more setpoints will come."""
        link = self._link
        if math.isinf(self._begun_s) and not self.flown:
            return
        if not self.overruled and not self.finished and self._in(self._modes()[0]):
            for _ in range(3):  # there will be no second chance
                link.command(mavlink.MAV_CMD_DO_SET_MODE, 1, *self._modes()[1].request)

    def _start(self, in_our_mode: bool) -> None:
        now_s = self._link.clock()
        self._begun_s = min(self._begun_s, now_s)
        if self._link.is_px4:
            self._send_target(Action.TAKE_OFF)
            if now_s - self._begun_s < _PX4_LEAD_S:
                return
        if in_our_mode:
            self._command(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 1)
        else:
            self._set_mode(self._modes()[0])

    def _modes(self) -> tuple[_Mode, _Mode]:
        """The mode that takes setpoints, and the mode that lands."""
        return (_OFFBOARD, _AUTO_LAND) if self._link.is_px4 else (_GUIDED, _LAND)

    def _in(self, mode: _Mode) -> bool:
        return bool(self._link.heartbeat.custom_mode == mode.reported)

    def _set_mode(self, mode: _Mode) -> None:
        self._command(mavlink.MAV_CMD_DO_SET_MODE, 1, *mode.request)

    def _command(self, command: int, *params: float) -> None:
        """A command is repeated until it shows its effect, so a lost or refused one does no harm."""
        if abs(self._link.clock() - self._commanded_s) >= _RETRY_S:
            self._commanded_s = self._link.clock()
            self._link.command(command, *params)

    def _send_target(self, action: Action) -> None:
        hold = action == Action.HOLD
        target = Setpoint(0.0, action) if hold else self._setpoint
        self._link.send(
            mavlink.MAVLink_set_position_target_local_ned_message(
                round(self._link.clock() * 1e3) % 2**32,
                0,
                mavlink.MAV_COMP_ID_AUTOPILOT1,
                mavlink.MAV_FRAME_LOCAL_NED,
                _VELOCITY_ONLY if hold else _ALL_BUT_YAW_RATE,
                *NED_R_WORLD @ (target.position_m - (0.0, 0.0, self._datum.world_z_m or 0.0)),
                *NED_R_WORLD @ target.velocity_m_s,
                *NED_R_WORLD @ target.accel_m_s2,
                ned_yaw_rad(target.yaw_rad),
                0.0,
            )
        )
