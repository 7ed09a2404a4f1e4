"""Find a table's columns, and their units, by the names in its header."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from drivers.files.table import Table
from marvel.constants import GRAVITY_M_S2
from marvel.errors import InputError


@dataclass(frozen=True)
class Unit:
    name: str
    in_si: float
    spellings: str  # a pattern for the unit without its punctuation: "m/s^2" is "ms2"


_LONGEST_PREAMBLE = 20  # words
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


@dataclass(frozen=True)
class Quantity:
    """What a column holds."""

    name: str
    spellings: str  # a pattern for its name in lower case, without punctuation or unit
    units: tuple[Unit, ...] = ()  # the first is assumed where none is stated


@dataclass(frozen=True)
class Column:
    index: int
    unit: Unit | None  # as the header states it


TIME = Quantity("time", "(field)?(header|unix|imu|sample)?(t|ts|time|stamp|timestamp)", TIME_UNITS)


def axes(name: str, spellings: str, units: tuple[Unit, ...] = (), letters: str = "xyz") -> list[Quantity]:
    """A vector's columns, with the axis after the name or before it."""
    prefix = "(field)?(imu|pose)*"
    return [
        Quantity(f"{name}_{axis}", f"{prefix}(({spellings}){axis}|{axis}({spellings}))", units)
        for axis in letters
    ]


def find_columns(table: Table, quantities: Sequence[Quantity]) -> list[Column]:
    """Columns by name where the header names them all; otherwise in the order given, if it allows that."""
    expected = ", ".join(quantity.name for quantity in quantities)
    if table.width < len(quantities):
        raise InputError(
            f"{table.path}, line {table.first_line}: found {table.width} columns, but needs {expected}"
        )
    line, names = _header(table, quantities)
    place = f"{table.path}, line {line}"
    if names and len(names) != table.width and not _only_blanks_differ(table, names):
        raise InputError(
            f"{place}: the header has {len(names)} columns but the rows have {table.width}: name each column,"
            " and if the numbers have decimal commas, separate the columns with semicolons"
        )
    found = [_candidates(names, quantity) for quantity in quantities]
    if all(len(indices) == 1 for indices in found):
        order = [indices[0] for indices in found]
    elif _allows_usual_order(found, names, table):
        order = list(range(len(quantities)))
    else:
        doubtful = ", ".join(
            q.name for q, indices in zip(quantities, found, strict=True) if len(indices) != 1
        )
        raise InputError(f"{place}: cannot tell which column holds {doubtful}: name the columns {expected}")
    return [
        Column(index, _stated_unit(names[index], quantity, place) if names else None)
        for index, quantity in zip(order, quantities, strict=True)
    ]


def names_all(table: Table, quantities: Sequence[Quantity]) -> bool:
    _, names = _header(table, quantities)
    return _count_known(names, quantities) == len(quantities)


def _header(table: Table, quantities: Sequence[Quantity]) -> tuple[int, list[str]]:
    """The line above the data that names the most columns, with any row of units below it."""
    best: tuple[int, list[str]] = (table.first_line, [])
    most = 0
    for line, names in table.lines_above:
        if table.spaced:
            names = _without_prose(names, table.width, quantities)
        known = _count_known(names, quantities)
        as_wide = len(names) == table.width and all(names[: len(quantities)])
        merit = 2 * known + as_wide if known > 1 or as_wide else 0
        if merit > most:
            best, most = (line, names), merit
    line, names = best
    for below, cells in table.lines_above:
        if below > line and len(cells) == len(names) and any(_unit(cell, TIME) for cell in cells):
            names = [f"{name} [{cell.strip('[]()')}]" for name, cell in zip(names, cells, strict=True)]
    return line, names


def _without_prose(words: list[str], width: int, quantities: Sequence[Quantity]) -> list[str]:
    """Where spaces part the columns, a sentence splits like a header, and may have one inside it."""
    runs = (words[start : start + width] for start in range(min(len(words) - width + 1, _LONGEST_PREAMBLE)))
    if width == len(quantities):
        words = next((run for run in runs if _count_known(run, quantities) == width), words)
    is_prose = len(words) != width and 2 * _count_known(words, quantities) <= len(quantities)
    return [] if is_prose else words


def _count_known(names: list[str], quantities: Sequence[Quantity]) -> int:
    return sum(bool(_candidates(names, quantity)) for quantity in quantities)


def _only_blanks_differ(table: Table, names: list[str]) -> bool:
    """Some programs end the header, or each row, with a delimiter."""
    cells = next(table.rows()).cells
    return len(names) >= sum(map(bool, cells)) and not any(names[table.width :] + cells[len(names) :])


def _allows_usual_order(found: list[list[int]], names: list[str], table: Table) -> bool:
    if not all(position in indices for position, indices in enumerate(found) if indices):
        return False
    if not names:
        # With no names, a column too many might be a counter in front, or half of a decimal comma.
        return not any(next(table.rows()).cells[len(found) :])
    return len(names) >= len(found) and (any(found) or not any(names[len(found) :]))


def _candidates(names: list[str], quantity: Quantity) -> list[int]:
    suffixes = "|".join(unit.spellings for unit in quantity.units)
    pattern = re.compile(f"({quantity.spellings})((in)?({suffixes}))?")
    return [index for index, name in enumerate(names) if pattern.fullmatch(_plain(_name_and_unit(name)[0]))]


def _stated_unit(heading: str, quantity: Quantity, place: str) -> Unit | None:
    name, bracketed = _name_and_unit(heading)
    if not quantity.units:
        return None
    if _plain(bracketed):
        unit = _unit(bracketed, quantity)
        if unit is None:
            known = ", ".join(unit.name for unit in quantity.units)
            raise InputError(
                f"{place}: {heading[:60]!r} has an unknown unit for {quantity.name}: use {known}"
            )
        return unit
    endings = (name[boundary.end() :] for boundary in re.finditer(r"[\W_]|(?<=[a-z])(?=[A-Z])", name))
    return next(filter(None, (_unit(ending, quantity) for ending in endings)), None)


def _unit(text: str, quantity: Quantity) -> Unit | None:
    return next((unit for unit in quantity.units if re.fullmatch(unit.spellings, _plain(text))), None)


def _name_and_unit(heading: str) -> tuple[str, str]:
    name, _, unit = heading.replace("(", "[").partition("[")
    return name, unit


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", text.replace("°", "deg")).lower().replace("\u03bc", "u")
    return re.sub(r"[\x00-/:-@\[-`{-\x7f\u2212\xb7]", "", text)
