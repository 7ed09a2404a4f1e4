"""A table's header: which line it is, and what each heading says."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from marvel.drivers.files.tables.quantities import IMPLIED_UNITS, Quantity, Unit, plain
from marvel.drivers.files.tables.table import Table
from marvel.errors import InputError

_LONGEST_PREAMBLE = 20  # words
# Columns that stand beside a measurement in other programs' exports, and are never it.
_BOOKKEEPING = re.compile(
    ".*(seq|counter|deviceid|frameid|variance|quality)|count|index|frame|id|temp(erature)?|(field)?(min|max).*"
)
# A name that resembles a quantity's, but has one of these in it, is probably of something made from it.
_DERIVED = re.compile(
    "(min|max)$|temp|variance|bias|sigma|stddev|delta|integral|relative|diff|clip|freeacc|twist"
)
# At the end of a name, these show that a length is in no unit that is read.
_OTHER_UNITS = re.compile("[pnum]?s(ecs?)?|.*seconds|(pico|nano)s|ticks?|dtu|in(ch(es)?)?|[dk]m|yd|deg")


@dataclass(frozen=True)
class Header:
    line: int
    headings: list[str]  # empty if the table has none

    def named(self, quantity: Quantity) -> list[int]:
        """The columns with the best of the quantity's names."""
        found = (self._matching(spelling, quantity) for spelling in quantity.spellings)
        return next(filter(None, found), None) or self._numbered(quantity)

    def alike(self, quantity: Quantity) -> list[int]:
        return [index for index in self._matching(quantity.likeness, quantity) if self._is_measured(index)]

    def count_named(self, quantities: Sequence[Quantity]) -> int:
        return sum(bool(self.named(quantity)) for quantity in quantities)

    def is_bookkeeping(self, index: int) -> bool:
        return bool(_BOOKKEEPING.fullmatch(plain_name(self.headings[index])))

    def first(self, pattern: str) -> int | None:
        return next(
            (n for n, each in enumerate(self.headings) if re.fullmatch(pattern, plain_name(each))), None
        )

    def _is_measured(self, index: int) -> bool:
        return not self.is_bookkeeping(index) and not _DERIVED.search(plain_name(self.headings[index]))

    def _numbered(self, quantity: Quantity) -> list[int]:
        """Only from 0. In `q1 q2 q3 q4`, some programs mean w by the first and some by the last."""
        stem, number = quantity.numbered
        return self._matching(f"{stem}{number}", quantity) if self._matching(f"{stem}0", quantity) else []

    def _matching(self, spelling: str, quantity: Quantity) -> list[int]:
        units = "|".join(unit.spellings for unit in quantity.units)
        pattern = re.compile(f"({spelling})((in)?({units}))?")
        return [
            index for index, heading in enumerate(self.headings) if pattern.fullmatch(plain_name(heading))
        ]


def find_header(table: Table, quantities: Sequence[Quantity]) -> Header:
    """The line above the data that names the most columns, with any row of units below it."""
    best, most = Header(table.first_line, []), 0
    for line, names in table.lines_above:
        if table.spaced:
            names = _without_prose(names, table.width, quantities)
        header = Header(line, names)
        known = header.count_named(quantities)
        as_wide = len(names) == table.width and all(names[: len(quantities)])
        merit = 2 * known + as_wide if known > 1 or as_wide else 0
        if merit > most or (merit == most > 0 and _is_units_row(best.headings, quantities)):
            best, most = header, merit
    names = best.headings
    for below, cells in table.lines_above:
        fits = len(cells) == len(names) or (names and not table.spaced)
        if below > best.line and fits and _is_units_row(cells, quantities):
            units = [cell.strip("[]()") for cell in cells] + [""] * len(names)
            names = [f"{name} [{unit}]" if unit else name for name, unit in zip(names, units, strict=False)]
    return Header(best.line, names)


def stated_unit(heading: str, quantity: Quantity, place: str) -> Unit | None:
    name, bracketed = name_and_unit(heading)
    if not quantity.units:
        return None
    endings = [name[boundary.end() :] for boundary in re.finditer(r"[\W_]|(?<=[a-z])(?=[A-Z])", name)]
    # A row of units adds a second bracket, and "m" twice is not "mm".
    texts = [text for text in re.split(r"[\])] \[", bracketed) if plain(text)]
    if not all(map(quantity.unit, texts)):
        texts = [bracketed]  # one unit in two brackets, as in [rad] [/s]
    if quantity.meaning:
        texts += [end for end in endings if quantity.unit(end) or _OTHER_UNITS.fullmatch(plain(end))][:1]
    units = [unit for unit in map(quantity.unit, texts) if unit]
    if len(units) < len(texts):
        known = ", ".join(unit.name for unit in quantity.units)
        raise InputError(f"{place}: {heading[:60]!r} has an unknown unit for {quantity.name}: use {known}")
    if len(set(units)) > 1:
        both = " and ".join(dict.fromkeys(unit.name for unit in units))
        raise InputError(f"{place}: {heading[:60]!r} is said to be in both {both}: keep only the right unit")
    implied = (unit for pattern, unit in IMPLIED_UNITS.items() if re.fullmatch(pattern, plain(name)))
    return next(filter(None, [*units, *map(quantity.unit, endings), *implied]), None)


def name_and_unit(heading: str) -> tuple[str, str]:
    """Without a device's name in front, as in `inertial-6000.1:scaledGyroX`. In `q[0]`, 0 is no unit."""
    name, _, unit = re.sub(r"\[(\d+)\]", r"\1", heading).replace("(", "[").partition("[")
    return re.sub(r"^.*\d:", "", name), unit


@cache
def plain_name(heading: str) -> str:
    return plain(name_and_unit(heading)[0])[:200]


def _is_units_row(cells: list[str], quantities: Sequence[Quantity]) -> bool:
    return any(quantity.unit(cell) for cell in cells for quantity in quantities)


def _without_prose(words: list[str], width: int, quantities: Sequence[Quantity]) -> list[str]:
    """Where spaces part the columns, a sentence splits like a header, and may have one inside it."""
    runs = (words[start : start + width] for start in range(min(len(words) - width + 1, _LONGEST_PREAMBLE)))
    if width == len(quantities):
        words = next((run for run in runs if Header(0, run).count_named(quantities) == width), words)
    is_prose = len(words) != width and 2 * Header(0, words).count_named(quantities) <= len(quantities)
    return [] if is_prose else words
