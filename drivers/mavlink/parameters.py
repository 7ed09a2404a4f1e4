"""Checks that an autopilot is set to fly on Marvel's pose. It reads parameters, and never writes one."""

import struct
import time
from dataclasses import dataclass

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from drivers.mavlink.address import DEFAULT_BAUD
from drivers.mavlink.link import Link, Message
from marvel.errors import InputError


@dataclass(frozen=True)
class Finding:
    name: str
    ok: bool
    detail: str


@dataclass(frozen=True)
class _Rule:
    name: str
    allowed: tuple[int, ...] | range  # the first is the one to advise
    purpose: str


_UNKNOWN_MOUNT = "ignore a pose whose heading is still a guess"
_ARDUPILOT = (
    _Rule("AHRS_EKF_TYPE", (3,), "use EKF3"),
    _Rule("VISO_TYPE", (1,), "take a pose over MAVLink"),
    _Rule("VISO_DELAY_MS", (10, *range(51)), "match a pose that is already carried forward"),
    _Rule("VISO_QUAL_MIN", range(2, 21), _UNKNOWN_MOUNT),
    _Rule("EK3_SRC1_POSXY", (6,), "take the position from Marvel"),
    _Rule("EK3_SRC1_VELXY", (6,), "take the velocity from Marvel"),
    _Rule("EK3_SRC1_POSZ", (6,), "take the height from Marvel, as setpoints assume"),
    _Rule("EK3_SRC1_VELZ", (6, 0), "take the climb rate from Marvel"),
    _Rule("EK3_SRC1_YAW", (6,), "take the heading from Marvel, whose x axis is not really east"),
    _Rule("GPS1_TYPE", (0,), "turn GPS off"),
)
_PX4 = (
    _Rule("EKF2_EV_CTRL", (15, 11), "take position, height, velocity and heading from Marvel"),
    _Rule("EKF2_HGT_REF", (3,), "take the height from Marvel, as setpoints assume"),
    _Rule("EKF2_EV_DELAY", range(51), "match a pose that is already carried forward"),
    _Rule("EKF2_EV_QMIN", range(2, 21), _UNKNOWN_MOUNT),
    _Rule("EKF2_MAG_TYPE", (5,), "ignore the compass, since Marvel's x axis is not really east"),
    _Rule("EKF2_GPS_CTRL", (0,), "turn GPS off"),
)


class ParameterCheck:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._values: dict[str, float] = {}
        link.listeners.append(self._receive)

    def request(self) -> bool:
        """Ask for what is still unanswered, if anything is."""
        missing = [rule.name for rule in self._rules() if rule.name not in self._values]
        for name in missing:
            read = mavlink.MAVLink_param_request_read_message
            self._link.send(read(0, mavlink.MAV_COMP_ID_AUTOPILOT1, name.encode(), -1))
        return bool(missing)

    def findings(self) -> list[Finding]:
        return [_judge(rule, self._values.get(rule.name)) for rule in self._rules()]

    def _rules(self) -> tuple[_Rule, ...]:
        return _PX4 if self._link.is_px4 else _ARDUPILOT

    def _receive(self, message: Message) -> None:
        if message.get_type() != "PARAM_VALUE":
            return
        value = message.param_value
        # PX4 puts an integer's bytes in the float field; ArduPilot converts it.
        if self._link.is_px4 and message.param_type == mavlink.MAV_PARAM_TYPE_INT32:
            (value,) = struct.unpack("<i", struct.pack("<f", value))
        self._values[message.param_id] = value


def check_autopilot(url: str, baud: int = DEFAULT_BAUD, timeout_s: float = 5.0) -> list[Finding]:
    """One finding per parameter. Raises InputError if no autopilot is heard within `timeout_s`."""
    link = Link(url, baud)
    check = ParameterCheck(link)
    link.open()
    deadline_s = time.monotonic() + timeout_s
    try:
        while (not link.alive or check.request()) and time.monotonic() < deadline_s:
            time.sleep(0.2)
    finally:
        link.close()
    if link.heartbeat is None:
        cause = link.fault or f"no heartbeat in {timeout_s:g} s"
        raise InputError(f"no autopilot at {url} ({cause}): check its power, the address and the baud rate")
    return check.findings()


def _judge(rule: _Rule, value: float | None) -> Finding:
    cure = f"set it to {rule.allowed[0]} to {rule.purpose}"
    if value is None:
        return Finding(rule.name, False, f"no answer; if this firmware has it, {cure}")
    if any(abs(value - allowed) <= 0.5 for allowed in rule.allowed):
        return Finding(rule.name, True, f"is {value:g}")
    return Finding(rule.name, False, f"is {value:g}: {cure}")
