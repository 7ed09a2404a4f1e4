"""Stream the rows of a table or a log as timed samples, skipping and counting the bad ones."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from marvel.drivers.files.tables.columns import Layout, instance_number
from marvel.drivers.files.tables.quantities import Quantity, Unit
from marvel.drivers.files.tables.table import Row, Table
from marvel.errors import InputError

# So many bad rows on end are no glitch: the file is not what it was taken for.
_MOST_SKIPPED_IN_A_ROW = 200
_MISSING = {"", "nan", "inf", "infinity", "na", "n/a", "#n/a", "null", "none"}


class Sample(NamedTuple):
    line: int
    t_s: float
    values: list[float]


@dataclass
class Skipped:
    """The rows that one pass over a table left out."""

    row: str = "line"  # what a row is called
    counts: Counter[str] = field(default_factory=Counter)
    firsts: dict[str, str] = field(default_factory=dict)  # of each kind: where it is, and what is wrong
    note: str = ""

    @property
    def first(self) -> str:
        return next(iter(self.firsts.values()), "")

    def add(self, kind: str, line: int, cause: str) -> None:
        self.counts[kind] += 1
        self.firsts.setdefault(kind, f"{self.row} {line}: {cause}")

    def __str__(self) -> str:
        kinds = ", ".join(f"{count} {kind}" for kind, count in self.counts.items())
        return f"rows skipped: {kinds} (first at {self.first}){self.note}"


def read_samples(table: Table, layout: Layout, time_unit: Unit, skipped: Skipped) -> Iterator[Sample]:
    """Finite samples in strictly rising time. The first column is the time; values keep the file's units."""
    return _rising(read_events(table, layout, time_unit, skipped, {}), str(table.path), skipped)


def logged_samples(rows: Iterable[list[float]], name: str, skipped: Skipped) -> Iterator[Sample]:
    """The same from a log's rows of time and values."""

    def finite() -> Iterator[Sample]:
        for number, row in enumerate(rows, 1):
            if math.isfinite(sum(row)):
                yield Sample(number, row[0], row[1:])
            else:
                skipped.add("not finite", number, "a value is missing or not finite")

    skipped.row = "message"
    return _rising(finite(), name, skipped)


def _rising(samples: Iterable[Sample], name: str, skipped: Skipped) -> Iterator[Sample]:
    latest_s = -math.inf
    behind = 0
    # One sample is held back: a stamp that lies ahead of its successor must not hide all that follow.
    held: Sample | None = None
    for sample in samples:
        if held is None or sample.t_s > held.t_s:
            if held:
                latest_s = held.t_s
                yield held
            held, behind = sample, 0
        elif sample.t_s == held.t_s:
            skipped.add("repeated", sample.line, "the time repeats, as when a spreadsheet has rounded it")
        elif sample.t_s > latest_s:
            skipped.add("out of order", held.line, f"the time is later than the next {skipped.row}'s")
            held = sample
        else:
            skipped.add("out of order", sample.line, "the time goes back")
            behind += 1
            if behind > _MOST_SKIPPED_IN_A_ROW:
                raise InputError(
                    f"{name}, {skipped.row} {held.line}: after this one the time goes back and stays there:"
                    " if the clock restarted or two logs were joined, keep only one of them"
                )
    if held:
        yield held


def read_events(
    table: Table,
    layout: Layout,
    time_unit: Unit,
    skipped: Skipped,
    labels: Mapping[Quantity, Callable[[str, int], float]],
) -> Iterator[Sample]:
    """Finite samples in the file's order. `labels` give a number for a cell of text and its line."""
    readers = [labels.get(quantity) for quantity in layout.columns][1:]
    exponent = round(math.log10(time_unit.in_si))
    indices = [column.index for column in layout.columns.values()]
    previous: Row | None = None
    unreadable = 0
    for row in table.rows():
        if _is_another_instance(row, layout):
            continue
        if not row.finished and previous and _looks_cut(row, previous, indices):
            skipped.add("cut short", row.line, "the last line seems cut short")
            continue
        try:
            if len(row.cells) <= max(indices) or any(row.cells[table.width :]):
                raise ValueError(f"it has {len(row.cells)} columns, not {table.width}")
            time, *cells = (row.cells[index] for index in indices)
            # Through Decimal, since a float would round a nanosecond stamp before it is scaled.
            t_s = (
                _float(table, time)
                if _is_missing(time)
                else float(Decimal(table.number(time)).scaleb(exponent))
            )
            if layout.nanoseconds is not None:
                t_s += 1e-9 * _float(table, "".join(row.cells[layout.nanoseconds :][:1]))
            values = [0.0 if read else _float(table, cell) for read, cell in zip(readers, cells, strict=True)]
        except ValueError as cause:
            skipped.add("unreadable", row.line, str(cause))
            unreadable += 1
            if unreadable > _MOST_SKIPPED_IN_A_ROW:
                raise InputError(
                    f"{table.path}, line {row.line}: {cause}; the rows above are no better"
                ) from None
            continue
        previous, unreadable = row, 0
        for number, read in enumerate(readers if labels else ()):
            values[number] = read(cells[number], row.line) if read else values[number]
        if math.isfinite(t_s + sum(values)):
            yield Sample(row.line, t_s, values)
        else:
            skipped.add("not finite", row.line, "a value is missing or not finite")


def _is_another_instance(row: Row, layout: Layout) -> bool:
    if layout.instance is None:
        return False
    index, chosen = layout.instance
    return index < len(row.cells) and instance_number(row.cells[index]) != chosen


def _float(table: Table, cell: str) -> float:
    try:
        return float(table.number(cell))
    except ValueError:
        if _is_missing(cell):
            return math.nan
        raise


def _is_missing(cell: str) -> bool:
    return cell.lower().lstrip("+-") in _MISSING


def _looks_cut(row: Row, previous: Row, indices: list[int]) -> bool:
    """A number that lost digits still reads as a number, so compare it with the one above."""
    if len(row.cells) != len(previous.cells):
        return True
    if len(row.cells) - 1 not in indices:
        return False
    last, above = row.cells[-1].lstrip("+-"), previous.cells[-1].lstrip("+-")
    return len(last) < (len(above) if "e" in above.lower() else min(len(above), 8))
