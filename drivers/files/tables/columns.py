"""Settle which column of a table holds each quantity: by the rig's map, by name, or else by position."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, islice

from marvel.drivers.files.tables.header import Header, find_header, name_and_unit, plain_name, stated_unit
from marvel.drivers.files.tables.quantities import ANCHOR, TIME, Quantity, Unit
from marvel.drivers.files.tables.table import Table
from marvel.errors import InputError
from marvel.sources import Source

_PX4_NAMES = "gyrorad0|currentdistance|baropressurepa|timestampsample"
_ROWS_SEARCHED = 1000  # for instances


@dataclass(frozen=True)
class Column:
    index: int
    unit: Unit | None = None  # as the header states it


@dataclass(frozen=True)
class Layout:
    """Where a table has the quantities, and how that was found."""

    columns: dict[Quantity, Column]
    header: Header
    method: str
    from_px4: bool = False  # whose exports count in microseconds, and do not say so
    nanoseconds: int | None = None  # the column with the rest of a ROS 2 stamp
    instance: tuple[int, int] | None = None  # a column, and its value in the rows that count
    other_instances: tuple[int, ...] = ()

    @property
    def is_plain(self) -> bool:
        """There was nothing to choose: the names are known, and no column is left over."""
        return self.method == "by name" and len(self.header.headings) == len(self.columns)

    def describe(self, units: dict[Quantity, Unit]) -> str:
        parts = []
        for group, members in groupby(self.columns, key=lambda quantity: quantity.group):
            quantities = list(members)
            names = " ".join(self._label(self.columns[quantity].index) for quantity in quantities)
            unit = f" in {units[quantities[0]].name}" if quantities[0] in units else ""
            unit = " as x y z w" if group == "quat" else unit
            parts.append(f"{group} = {names}{unit}")
        if self.instance:
            others = ", ".join(map(str, self.other_instances))
            parts.append(f"instance {self.instance[1]}" + (f" (it also has {others})" if others else ""))
        return f"columns {self.method}: {'; '.join(parts)}"

    def _label(self, index: int) -> str:
        heading = self.header.headings[index] if index < len(self.header.headings) else ""
        return repr(heading[:60]) if heading else f"#{index + 1}"


def find_columns(table: Table, quantities: Sequence[Quantity], source: Source, key: str) -> Layout:
    """`quantities` are in their usual order. `key` is the sensor's name under `sources` in the rig."""
    expected = ", ".join(quantity.name for quantity in quantities)
    if table.width < len(quantities):
        raise InputError(
            f"{table.path}, line {table.first_line}: found {table.width} columns, but needs {expected}"
        )
    header = find_header(table, quantities)
    names, place = header.headings, f"{table.path}, line {header.line}"
    if names and len(names) != table.width and not _only_blanks_differ(table, names):
        raise InputError(
            f"{place}: the header has {len(names)} columns but the rows have {table.width}: name each column,"
            " and if the numbers have decimal commas, separate the columns with semicolons"
        )
    mapped = _mapped(table, header, quantities, source, key)
    found = [[mapped[q]] if q in mapped else header.named(q) for q in quantities]
    # A table that begins in the usual order keeps its first time, whatever other times follow.
    in_usual_order = all(
        position in indices for position, indices in enumerate(found) if position and indices
    )
    if TIME in quantities and TIME not in mapped and in_usual_order and Header(0, names[:1]).named(TIME):
        found[0] = [0]
    alike = [indices or header.alike(quantity) for quantity, indices in zip(quantities, found, strict=True)]
    if _is_settled(found):
        order, method = [indices[0] for indices in found], "from the rig" if mapped else "by name"
    elif _is_settled(alike):
        order, method = [indices[0] for indices in alike], "by the likeness of their names"
    elif _allows_usual_order(table, header, quantities, found, mapped):
        order, method = list(range(len(quantities))), "by position"
    else:
        doubtful = [q.name for q, indices in zip(quantities, found, strict=True) if len(indices) != 1]
        doubtful = doubtful or [quantity.name for quantity in quantities]
        meaning = next((f". {q.meaning}" for q in quantities if q.meaning and q.name in doubtful), "")
        raise InputError(
            f"{place}: cannot tell which column holds {', '.join(doubtful)}: name the columns {expected},"
            " or map them in rig.yaml, by heading or number:"
            f" `sources: {{{key}: {{columns: {{{doubtful[0]}: ...}}}}}}`{meaning}"
        )
    columns = {}
    for index, quantity in zip(order, quantities, strict=True):
        stated = index < len(names) and quantity.group not in source.units
        columns[quantity] = Column(index, stated_unit(names[index], quantity, place) if stated else None)
    return Layout(
        columns,
        header,
        method,
        header.first(_PX4_NAMES) is not None,
        _nanoseconds(header, columns[TIME].index) if TIME in columns else None,
        *_instances(table, header, source, key),
    )


def given_units(quantities: Sequence[Quantity], source: Source, key: str) -> dict[str, Unit]:
    """By group: the units that the rig gives, which overrule the file."""
    groups = {quantity.group: quantity for quantity in quantities if quantity.units}
    units = {}
    for group, text in source.units.items():
        if group not in groups:
            raise InputError(f"rig.yaml: sources.{key}.units has {group!r}: use {', '.join(groups)}")
        if (unit := groups[group].unit(text)) is None:
            known = ", ".join(unit.name for unit in groups[group].units)
            raise InputError(f"rig.yaml: sources.{key}.units.{group} is {text!r}: use {known}")
        units[group] = unit
    return units


def _mapped(
    table: Table, header: Header, quantities: Sequence[Quantity], source: Source, key: str
) -> dict[Quantity, int]:
    by_name = {quantity.name: quantity for quantity in quantities}
    mapped: dict[Quantity, int] = {}
    for name, column in source.columns.items():
        setting = f"sources.{key}.columns.{name} in rig.yaml"
        if name not in by_name:
            raise InputError(
                f"{table.path}: {setting} is no quantity of this table: use {', '.join(by_name)}"
            )
        if isinstance(column, int):
            indices = [column - 1] if column <= table.width else []
        else:
            indices = [
                n for n, heading in enumerate(header.headings[: table.width]) if heading == column
            ] or [n for n, heading in enumerate(header.headings) if plain_name(heading) == plain_name(column)]
        if len(indices) != 1:
            has = (
                ", ".join(heading[:40] for heading in header.headings[:40]) or f"{table.width} with no names"
            )
            raise InputError(f"{table.path}: {setting} is {column!r}, which is not one of its columns: {has}")
        if indices[0] in mapped.values():
            raise InputError(f"{table.path}: {setting} is {column!r}, which is mapped twice")
        mapped[by_name[name]] = indices[0]
    return mapped


def _is_settled(found: list[list[int]]) -> bool:
    return all(len(indices) == 1 for indices in found) and len({at[0] for at in found}) == len(found)


def _only_blanks_differ(table: Table, names: list[str]) -> bool:
    """Some programs end the header, or each row, with a delimiter."""
    cells = next(table.rows()).cells
    return len(names) >= sum(map(bool, cells)) and not any(names[table.width :] + cells[len(names) :])


def _allows_usual_order(
    table: Table,
    header: Header,
    quantities: Sequence[Quantity],
    found: list[list[int]],
    mapped: dict[Quantity, int],
) -> bool:
    names = header.headings
    if not all(position in indices for position, indices in enumerate(found) if indices):
        return False
    if not names:
        # With no names, a column too many might be a counter in front, or half of a decimal comma.
        return not any(next(table.rows()).cells[len(found) :])
    if len(names) < len(found) or (not any(found) and any(names[len(found) :])):
        return False
    return not any(
        _speaks_against(header, position, quantity, quantities)
        for position, quantity in enumerate(quantities)
        if quantity not in mapped and found[position] != [position]
    )


def _speaks_against(header: Header, index: int, quantity: Quantity, quantities: Sequence[Quantity]) -> bool:
    """Whether a heading that is not known still shows that its column holds something else."""
    if header.is_bookkeeping(index):
        return quantity is not TIME and quantity is not ANCHOR
    if index in header.alike(quantity):
        return False
    if quantity.meaning:
        return True
    axis = re.search(r"(?:^|[\W_])([xyzw])$", name_and_unit(header.headings[index])[0].strip().lower())
    other_axis = axis is not None and quantity.name != quantity.group and axis[1] != quantity.name[-1]
    return other_axis or any(index in header.alike(other) for other in quantities)


def _nanoseconds(header: Header, time_index: int) -> int | None:
    name = plain_name(header.headings[time_index]) if time_index < len(header.headings) else ""
    stem = re.fullmatch(r"(.*stamp)secs?", name)
    return header.first(f"{re.escape(stem[1])}n(ano)?secs?") if stem else None


def _instances(
    table: Table, header: Header, source: Source, key: str
) -> tuple[tuple[int, int] | None, tuple[int, ...]]:
    """ArduPilot writes all the sensors of a kind into one table. Elsewhere, `I` may be a counter."""
    index = header.first("i|instance" if header.first("timeus") is not None else "instance")
    if index is None:
        if source.instance:
            raise InputError(
                f"{table.path} has no column `instance`: remove sources.{key}.instance in rig.yaml"
            )
        return None, ()
    cells = {"".join(row.cells[index : index + 1]) for row in islice(table.rows(), _ROWS_SEARCHED)}
    present = sorted({number for cell in cells if (number := instance_number(cell)) is not None})
    if not present and source.instance is None:
        return None, ()
    chosen = present[0] if source.instance is None else source.instance
    if chosen not in present:
        raise InputError(
            f"{table.path} has no instance {chosen}, only {present}: set sources.{key}.instance in rig.yaml"
        )
    return (index, chosen), tuple(number for number in present if number != chosen)


def instance_number(cell: str) -> int | None:
    whole = re.fullmatch(r"(\d{1,9})([.,]0*)?", cell, re.ASCII)
    return int(whole[1]) if whole else None
