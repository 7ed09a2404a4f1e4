"""The anchors of a recording of ranges: their ids, which may be any text, and their places."""

import unicodedata
from decimal import Decimal, InvalidOperation
from pathlib import Path

import numpy as np

from marvel.drivers.files.recording.origins import TableOrigin
from marvel.drivers.files.tables.header import find_header
from marvel.drivers.files.tables.quantities import ANCHOR, ANCHOR_POSITION, COMPASS_POSITIONS
from marvel.drivers.files.tables.table import Row, Table
from marvel.errors import InputError
from marvel.sources import Source

_IDS_SHOWN = 12
_FARTHEST_M = 1e8
_SMALLEST_SITE_M = 0.1


class Anchors:
    """A bad row is refused and never skipped, since every range to that anchor depends on it."""

    def __init__(self, path: Path, source: Source) -> None:
        self.path = path
        self._table = table = Table(path, labelled=True)
        frames = (ANCHOR_POSITION, *COMPASS_POSITIONS)
        named = (axes for axes in frames if find_header(table, [ANCHOR, *axes]).count_named(axes) == 3)
        self.axes = next(named, ANCHOR_POSITION)
        self.origin = TableOrigin(table, [ANCHOR, *self.axes], source, "anchors")
        lines: dict[str, int] = {}
        places: dict[tuple[float, ...], str] = {}
        for row in table.rows():
            name, place_m = self._read(row)
            if name in lines:
                raise InputError(
                    f"{path}, line {row.line}: anchor {name[:40]!r} is also on line {lines[name]}:"
                    " give each anchor one row, and an id of its own"
                )
            if (other := places.get(place_m)) is not None:
                raise InputError(
                    f"{path}, line {row.line}: anchor {name[:40]!r} is at the same place as {other[:40]!r} on"
                    f" line {lines[other]}: give each anchor its own position"
                )
            lines[name], places[place_m] = row.line, name
        self.ids = list(lines)
        self.positions_m = np.array(list(places))
        if 0 < (across_m := np.linalg.norm(np.ptp(self.positions_m, axis=0))) < _SMALLEST_SITE_M:
            raise InputError(
                f"{path}: all anchors lie within {100 * across_m:.2g} cm of each other, when read in"
                f" {self.origin.units[self.axes[0]].name}: correct the positions or their unit"
            )
        self._numbers = {name: number for number, name in enumerate(self.ids)}

    def number(self, name: str) -> int | None:
        """The anchor's place in `ids`. Another program may have written 7 as 07 or 7.0, or A1 as a1."""
        if name not in self._numbers:
            alike = [number for number, each in enumerate(self.ids) if _loosely(each) == _loosely(name)]
            if len(alike) != 1:
                return None
            self._numbers[name] = alike[0]
        return self._numbers[name]

    def listed(self) -> str:
        more = ", ..." if len(self.ids) > _IDS_SHOWN else ""
        return ", ".join(repr(name[:40]) for name in self.ids[:_IDS_SHOWN]) + more

    def _read(self, row: Row) -> tuple[str, tuple[float, ...]]:
        indices = [column.index for column in self.origin.layout.columns.values()]
        try:
            if len(row.cells) <= max(indices) or any(row.cells[self._table.width :]):
                raise ValueError(f"it has {len(row.cells)} columns, not {self._table.width}")
            name, *cells = (row.cells[index] for index in indices)
            if not name:
                raise ValueError("the id is missing")
            place_m = tuple(
                float(self._table.number(cell)) * self.origin.units[axis].in_si
                for cell, axis in zip(cells, self.axes, strict=True)
            )
            if max(map(abs, place_m)) > _FARTHEST_M:
                raise ValueError("this is no place on Earth")
        except ValueError as cause:
            raise InputError(
                f"{self.path}, line {row.line}: {cause}: give each anchor's id, x, y and z"
            ) from None
        return name, place_m


def _loosely(name: str) -> Decimal | str:
    name = unicodedata.normalize("NFKC", name)
    try:
        number = Decimal(name.replace(",", "."))
    except InvalidOperation:
        return name.casefold()
    return number if number.is_finite() else name.casefold()
