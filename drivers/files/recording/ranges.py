"""Ranges to anchors, or differences of two ranges (TDoA), from a table with one in each row."""

import math
from array import array
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from marvel.drivers.files.recording.anchors import Anchors
from marvel.drivers.files.recording.origins import TableOrigin
from marvel.drivers.files.tables.quantities import ANCHOR, ANCHOR_A, ANCHOR_B, DIFFERENCE, RANGE, TIME, Unit
from marvel.drivers.files.tables.samples import Skipped, read_events
from marvel.drivers.files.tables.table import Table
from marvel.errors import InputError
from marvel.messages import Ranges
from marvel.sources import RangesSource


class RangesTable:
    """Read whole, as its rows may be in any order. `key` is "ranges" or "tdoa"."""

    def __init__(self, path: Path, key: str, anchors: Anchors, source: RangesSource, time_unit: Unit) -> None:
        self.path, self.key, self.anchors, self.source = path, key, anchors, source
        self.is_tdoa = key == "tdoa"
        ids, self.quantity = ([ANCHOR_A, ANCHOR_B], DIFFERENCE) if self.is_tdoa else ([ANCHOR], RANGE)
        table = Table(path, labelled=True)
        self.origin = origin = TableOrigin(table, [TIME, *ids, self.quantity], source, key)
        origin.units[TIME] = origin.stated_unit(TIME) or time_unit
        self.skipped = Skipped()
        numbers = array("d")
        labels = dict.fromkeys(ids, self._anchor_number)
        for line, t_s, values in read_events(table, origin.layout, origin.units[TIME], self.skipped, labels):
            if self.is_tdoa and values[0] == values[1]:
                self.skipped.add("impossible", line, "both anchors are the same")
            elif not self.is_tdoa and values[1] <= 0:
                self.skipped.add("unanswered", line, "the range is zero or less")
            else:
                numbers.extend((line, t_s, *values))
        rows = self._without_repeats(np.frombuffer(numbers).reshape(-1, len(ids) + 3))
        # An anchor that is out of reach may be logged all the same, so such rows do not count as bad.
        bad = self.skipped.counts.total() - sum(self.skipped.counts[k] for k in ("unanswered", "not finite"))
        if len(rows) < 2 or bad > 2 * len(rows):
            cause = f" (first at {self.skipped.first})" if self.skipped.first else ""
            total = len(rows) + self.skipped.counts.total()
            raise InputError(f"{path}: only {len(rows)} of {total} rows can be used, which is too few{cause}")
        self.times_s = rows[:, 1] + source.time_offset_s
        self.numbers = rows[:, 2:-1].astype(int)  # (n, 1) of the anchors, or (n, 2) of a and b
        self.values_m = rows[:, -1] * origin.units[self.quantity].in_si

    def describe(self) -> str:
        return f"{self.origin.describe()}; {len(self.times_s)} from {self.times_s[0]:.3f} s"

    def messages(self, after_s: float, ends_s: Iterable[float]) -> Iterator[Ranges]:
        """For each of the rising times, the rows since the one before. A message may be empty."""
        first = int(self.times_s.searchsorted(after_s))
        for end_s in ends_s:
            rows = slice(first, first := int(self.times_s.searchsorted(end_s, side="right")))
            places_m = [self.anchors.positions_m[numbers] for numbers in self.numbers[rows].T]
            references_m = places_m[0] if self.is_tdoa else None
            yield Ranges(end_s, places_m[-1], self.values_m[rows], self.times_s[rows], references_m)

    def _anchor_number(self, name: str, line: int) -> float:
        if not name:
            return math.nan
        if (number := self.anchors.number(name)) is None:
            raise InputError(
                f"{self.path}, line {line}: anchor {name[:40]!r} is not in {self.anchors.path.name},"
                f" which has {self.anchors.listed()}: add it there, or remove its rows"
            )
        return number

    def _without_repeats(self, rows: np.ndarray) -> np.ndarray:
        """In rising time, with one row for each time and anchor."""
        kept = np.zeros(len(rows), bool)
        kept[np.unique(rows[:, 1:-1], axis=0, return_index=True)[1]] = True
        for line in rows[~kept, 0]:
            self.skipped.add("repeated", int(line), "the time repeats, as when a spreadsheet has rounded it")
        return rows[kept][np.argsort(rows[kept, 1], kind="stable")]
