"""The parameters that an autopilot needs to fly on Marvel's pose, and to fail safely without it."""

from collections.abc import Callable
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Rule:
    name: str
    purpose: str
    mend: Callable[[float | None], float]  # the value to have, given the present one if it is known
    optional: bool = False  # not every build has it
    former_name: str = ""
    only_with: str = ""  # a parameter that turns its feature on


def one_of(name: str, allowed: tuple[int, ...], purpose: str) -> Rule:
    """The first is the one to advise."""
    return Rule(name, purpose, lambda value: value if value is not None and value in allowed else allowed[0])


def between(name: str, low: float, advised: float, high: float, purpose: str) -> Rule:
    slack = 1e-6  # values travel as float32
    return Rule(name, purpose, lambda v: v if v is not None and low - slack <= v <= high + slack else advised)


def bits(name: str, purpose: str, on: int = 0, off: int = 0) -> Rule:
    """The other bits are the user's."""
    return Rule(name, purpose, lambda value: (int(value or 0) | on) & ~off)


def optional(rule: Rule, only_with: str = "") -> Rule:
    return replace(rule, optional=True, only_with=only_with)


_UNKNOWN_MOUNT = "ignore a pose whose heading is still a guess"
_CARRIED_FORWARD = "match a pose that is already carried forward"
_OUR_HEIGHT = "take the height from Marvel, as setpoints assume"
_STOP_SOON = "stop soon after the last setpoint"
_NO_RETURN = "land in place, since a return would climb out of the allowed area"

ARDUPILOT_POSE = (
    one_of("AHRS_EKF_TYPE", (3,), "use EKF3"),
    one_of("VISO_TYPE", (1,), "take a pose over MAVLink, which needs a board with over 1 MB of flash"),
    between("VISO_DELAY_MS", 0, 10, 50, _CARRIED_FORWARD),
    between("VISO_QUAL_MIN", 2, 2, 20, _UNKNOWN_MOUNT),
    optional(one_of("VISO_SCALE", (1,), "take metres as metres")),
    one_of("EK3_SRC1_POSXY", (6,), "take the position from Marvel"),
    one_of("EK3_SRC1_VELXY", (6,), "take the velocity from Marvel"),
    one_of("EK3_SRC1_VELZ", (6, 0), "take the climb rate from Marvel"),
    one_of("EK3_SRC1_YAW", (6,), "take the heading from Marvel, whose x axis is not really east"),
    one_of("GPS1_TYPE", (0,), "turn GPS off"),
)
PX4_POSE = (
    one_of("EKF2_EV_CTRL", (15, 11), "take position, height, velocity and heading from Marvel"),
    one_of("EKF2_HGT_REF", (3,), _OUR_HEIGHT),
    between("EKF2_EV_DELAY", 0, 0, 50, _CARRIED_FORWARD),
    between("EKF2_EV_QMIN", 2, 2, 20, _UNKNOWN_MOUNT),
    one_of("EKF2_MAG_TYPE", (5,), "ignore the compass, since Marvel's x axis is not really east"),
    one_of("EKF2_GPS_CTRL", (0,), "turn GPS off"),
)
PX4_FAILSAFES = (
    between("COM_OF_LOSS_T", 0.3, 0.5, 1, _STOP_SOON),
    one_of("COM_OBL_RC_ACT", (4,), "land when Marvel dies, since the pose ends with it"),
    optional(between("COM_FAIL_ACT_T", 0, 0, 1, "land while it still knows where it is")),
    bits("COM_RC_OVERRIDE", "let the sticks take it back from a mission or a landing", on=0b11),
    one_of("NAV_RCL_ACT", (3, 1), _NO_RETURN),
    optional(bits("COM_RCL_EXCEPT", "fly no mission without the remote control", off=0b100)),
    optional(one_of("COM_RC_IN_MODE", (0, 1, 2, 3, 5, 6, 7, 8), "heed the remote control")),
    optional(one_of("COM_LOW_BAT_ACT", (2, 0), _NO_RETURN)),
    optional(between("COM_DISARM_LAND", 0.1, 2, 20, "disarm after landing")),
)


def ardupilot_height(has_rangefinder: bool) -> Rule:
    """When the pose stops, ArduPilot falls back on its barometer, unless a rangefinder is its source."""
    if has_rangefinder:
        return one_of(
            "EK3_SRC1_POSZ", (2, 6), "take the height from the rangefinder, which outlasts the pose"
        )
    return one_of("EK3_SRC1_POSZ", (6,), _OUR_HEIGHT)


def ardupilot_failsafes(system_id: int) -> tuple[Rule, ...]:
    watched = one_of("MAV_GCS_SYSID", (system_id,), "watch Marvel's heartbeat, which has the aircraft's id")
    return (
        between("GUID_TIMEOUT", 0.3, 0.5, 1, _STOP_SOON),
        optional(bits("GUID_OPTIONS", "hold position and velocity in GUIDED", off=0b11_0000)),
        replace(watched, former_name="SYSID_MYGCS"),
        one_of("FS_GCS_ENABLE", (5,), "land when Marvel dies, while it still knows where it is"),
        between("FS_GCS_TIMEOUT", 2, 2, 3, "land soon after Marvel dies"),
        one_of("FS_THR_ENABLE", (3, 7), _NO_RETURN),
        bits("FS_OPTIONS", "let a landing or a pilot go on, but no mission", on=0b1_1000, off=0b100),
        one_of("FS_EKF_ACTION", (1, 2), "land when the pose is lost, unless the pilot flies without it"),
        between("FS_EKF_THRESH", 0.6, 0.8, 1, "notice a lost pose"),
        optional(one_of("FS_DR_ENABLE", (1, 0), _NO_RETURN)),
        optional(one_of("BATT_FS_LOW_ACT", (1, 0, 7), _NO_RETURN)),
        optional(one_of("BATT_FS_CRT_ACT", (1, 0, 7), _NO_RETURN)),
        optional(one_of("FENCE_ACTION", (2, 0, 4), _NO_RETURN), only_with="FENCE_ENABLE"),
        optional(between("FLTMODE_CH", 5, 5, 16, "give the pilot a mode switch")),
        optional(Rule("ARMING_CHECK", "keep the autopilot's own checks", lambda value: value or 1)),
    )


SERIAL_PORTS = range(1, 10)
NO_FORWARDING = 1 << 10
IMU_PLACE = {"ardupilot": "VISO_POS", "px4": "EKF2_EV_POS"}  # each with _X, _Y and _Z

NAMES = frozenset(
    {
        name
        for rule in (
            *ARDUPILOT_POSE,
            ardupilot_height(False),
            *PX4_POSE,
            *PX4_FAILSAFES,
            *ardupilot_failsafes(1),
        )
        for name in (rule.name, rule.former_name)
        if name
    }
    | {f"SERIAL{port}_OPTIONS" for port in SERIAL_PORTS}
    | {f"{stem}_{axis}" for stem in IMU_PLACE.values() for axis in "XYZ"}
)
# The checks of an autopilot that are not parameters. `parameters` waives all of those.
CHECKS = ("system_id", "vehicle_type", "firmware", "position", "heading", "prearm", "parameters")
