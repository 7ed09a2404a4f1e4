"""What a column can hold: its units, and the names that other programs give it."""

import math
import re
import unicodedata
from dataclasses import dataclass, replace

from marvel.constants import GRAVITY_M_S2


@dataclass(frozen=True)
class Unit:
    name: str
    in_si: float
    spellings: str  # a pattern for the unit without its punctuation: "m/s^2" is "ms2"


_PER_SECOND = "(per)?s(ec)?1?"
TIME_UNITS = (
    Unit("ns", 1e-9, "ns(ec)?|nano(second)?s"),
    Unit("us", 1e-6, "us(ec)?|micro(second)?s"),
    Unit("ms", 1e-3, "ms(ec)?|milli(second)?s"),
    Unit("s", 1.0, "s|secs?|seconds"),
)
RATE_UNITS = (
    Unit("rad/s", 1.0, f"rad(ians)?{_PER_SECOND}"),
    Unit("deg/s", math.pi / 180, f"deg(rees)?{_PER_SECOND}|dps"),
)
ACCEL_UNITS = (
    Unit("m/s^2", 1.0, "m(p|per)?s(ec)?[2s]"),
    Unit("g", GRAVITY_M_S2, "g"),
    Unit("mg", GRAVITY_M_S2 / 1000, "mg"),
)
PRESSURE_UNITS = (
    Unit("Pa", 1.0, "pa|pascals?"),
    Unit("hPa", 100.0, "hpa|mbar"),
    Unit("kPa", 1000.0, "kpa"),
)
LENGTH_UNITS = (
    Unit("m", 1.0, "m|metres|meters"),
    Unit("cm", 0.01, "cm"),
    Unit("mm", 0.001, "mm"),
    Unit("ft", 0.3048, "ft|feet"),
)
# Names that fix their unit: ArduPilot's and Xsens's clocks, and MicroStrain's scaled channels.
IMPLIED_UNITS = {
    "timeus": TIME_UNITS[1],
    "timems": TIME_UNITS[2],
    "sampletimefine": Unit("100 us", 1e-4, ""),
    "scaledaccel[xyz]": ACCEL_UNITS[1],
    "scaledambientpressure": PRESSURE_UNITS[1],
}


@dataclass(frozen=True)
class Quantity:
    """Patterns are for a name in lower case, without punctuation or unit."""

    name: str
    group: str  # the vector that it is a part of, or its own name
    spellings: tuple[str, ...]  # the best first, where a header has several
    likeness: str = "(?!)"  # names that are not known, but point to it
    units: tuple[Unit, ...] = ()  # the first is assumed where none is stated
    numbered: tuple[str, int] = ("(?!)", 0)  # the vector's name, and this part's place in it
    meaning: str = ""  # for errors. Having one, it is too easily mistaken to go by position under a heading.

    def unit(self, text: str) -> Unit | None:
        return next((unit for unit in self.units if re.fullmatch(unit.spellings, plain(text))), None)


def plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", text.replace("°", "deg")).lower().replace("\u03bc", "u")
    return re.sub(r"[\x00-/:-@\[-`{-\x7f\u2212\xb7]", "", text)


def _axes(
    group: str, names: tuple[str, str], likeness: str, units: tuple[Unit, ...] = (), order: str = "xyz"
) -> list[Quantity]:
    """A vector's columns, with the axis after the name or before it, or numbered from 0 in `order`.

    `names` are the usual ones, and those that count only where a header has none of the usual.
    """
    prefix, unit = "(field)?(imu|pose|transform)*", "|".join(unit.spellings for unit in units)
    numbered = f"{prefix}({'|'.join(names).lstrip('|')})(rad|{unit})?"
    return [
        Quantity(
            f"{group}_{axis}",
            group,
            tuple(f"{prefix}(({name}){axis}|{axis}({name}))" for name in names),
            f".*({likeness}).*{axis}|{axis}.*({likeness}).*",
            units,
            (numbered, order.index(axis)),
        )
        for axis in sorted(order, key="xyzw".index)
    ]


TIME = Quantity(
    "time",
    "time",
    (
        # The sensor's own stamp comes before the time at which a logger got it.
        "(field)?headerstamp|sampletimefine|time(boot)?[um]s(ec)?",
        "(field)?(header|unix|imu|sample)?(ts|time|stamp|timestamp)",
        "(field)?(header|unix|imu|sample)?t",
    ),
    ".*(time|stamp).*",
    TIME_UNITS,
)
GYRO = _axes(
    "gyro",
    ("w|wrss|g|gyro?|gyroscope|omega|ang(ular)?(rate|vel|velocity)", "scaledgyro"),
    "gyr|angular|omega",
    RATE_UNITS,
)
ACCEL = _axes(
    "accel",
    ("a|arss|f|accl?|accel|accelerometer|(linear)?acceleration|specificforce", "scaledaccel"),
    "acc",
    ACCEL_UNITS,
)
PRESSURE = Quantity(
    "pressure",
    "pressure",
    ("(field)?(abs|air|baro|fluid|static|scaledambient)?press(ure)?(abs)?", "p|baro"),
    ".*press.*",
    PRESSURE_UNITS,
)
DISTANCE = Quantity(
    "distance",
    "distance",
    ("(field)?((current)?distance|dist|range|rangefinder)", "d"),
    ".*(dist|range).*",
    LENGTH_UNITS,
)
RANGE = Quantity(
    "range",
    "range",
    ("(uwb)?(range|distance|dist)", "[rd]"),
    ".*(dist|range).*",
    LENGTH_UNITS,
    meaning="A range is the distance to the anchor, as a length",
)
_SIGN = "A difference is the distance to anchor_b, less the distance to anchor_a, as a length"
DIFFERENCE = Quantity(
    "difference",
    "difference",
    ("(range|distance)?diff(erence)?|tdoa(meas)?",),
    ".*tdoa.*",
    LENGTH_UNITS,
    meaning=_SIGN,
)
_ANCHOR = "(anchor|beacon|responder)(id|name|address|number)?"
ANCHOR = Quantity("anchor", "anchor", (_ANCHOR, "id|name|address"), ".*(anchor|beacon).*(?<![xyz])")
ANCHOR_A, ANCHOR_B = (
    Quantity(f"anchor_{end}", f"anchor_{end}", (f"({_ANCHOR}|id)?{end}(id)?", role), meaning=_SIGN)
    for end, role in (("a", "(anchor)?ref(erence)?(anchor)?(id)?"), ("b", _ANCHOR))
)
POSITION = _axes("position", ("|p|t|prsr|pos|position", "translation"), "pos(?!e)|transl", LENGTH_UNITS)
_FRAME = "Positions are lengths in a right-handed frame: convert latitude and longitude to east, north and up"
ANCHOR_POSITION = [replace(axis, meaning=_FRAME) for axis in POSITION]
# Each is right-handed, and counts only as a whole: beside north and east, z may point either way.
COMPASS_POSITIONS = [
    [replace(axis, spellings=(name,)) for axis, name in zip(ANCHOR_POSITION, names, strict=True)]
    for names in (
        ("east(ing)?", "north(ing)?", "up|height|alt(itude)?"),
        ("north(ing)?", "east(ing)?", "down"),
    )
]
QUATERNION = _axes(
    "quat", ("q|qrs|quat|quaternion|orientation", "quatq|rot|rotation"), "quat|orient|rot", order="wxyz"
)
