"""Ranges to anchors, or differences of two ranges (TDoA), from a table with one in each row."""

import math
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from marvel.drivers.files.recording.anchors import Anchors
from marvel.drivers.files.recording.origins import TableOrigin
from marvel.drivers.files.recording.ranges_frozen import frozen_rows
from marvel.drivers.files.tables.quantities import ANCHOR, ANCHOR_A, ANCHOR_B, DIFFERENCE, RANGE, TIME, Unit
from marvel.drivers.files.tables.samples import Skipped, read_events
from marvel.drivers.files.tables.table import Table
from marvel.errors import InputError
from marvel.messages import Ranges
from marvel.sources import RangesSource

_RARE_SHARE = 0.005  # of the rows: an id in no more than these is taken to be garbled
_MOST_UNREADABLE_SHARE = 0.1
_TAG = "(tag|initiator|vehicle|drone|robot)(id|name|address|number)?"
_UNKNOWN = -1  # in place of an anchor's number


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
        self._unknown: dict[int, str] = {}  # ids, by line
        numbers = array("d")
        labels = dict.fromkeys(ids, self._anchor_number)
        for line, t_s, values in read_events(table, origin.layout, origin.units[TIME], self.skipped, labels):
            if not self.is_tdoa and values[1] <= 0:
                self._unknown.pop(line, None)  # devices give a lost anchor any id
                self.skipped.add("unanswered", line, "the range is zero or less")
            elif _UNKNOWN in values[:-1]:
                self.skipped.add("of an unknown anchor", line, self._not_listed(self._unknown[line]))
            elif self.is_tdoa and values[0] == values[1]:
                self.skipped.add("impossible", line, "both anchors are the same")
            else:
                numbers.extend((line, t_s, *values))
        rows = self._without_repeats(
            self._of_one_tag(table, np.frombuffer(numbers).reshape(-1, len(ids) + 3))
        )
        self._refuse_many_bad(len(rows))
        rows = self._without_frozen(rows)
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
            self._unknown[line] = name
            return _UNKNOWN
        return number

    def _not_listed(self, name: str) -> str:
        return f"anchor {name[:40]!r} is not in {self.anchors.path.name}"

    def _refuse_many_bad(self, good: int) -> None:
        counts = self.skipped.counts
        total = good + counts.total()
        unknown = Counter(self._unknown.values())
        for line, name in self._unknown.items():
            if unknown[name] > _RARE_SHARE * total:
                raise InputError(
                    f"{self.path}, line {line}: {self._not_listed(name)}, which has"
                    f" {self.anchors.listed()}: add it there, or remove its rows"
                )
        # So many are lost by a rule, such as all of one sign, and the rest would mislead.
        if counts["unreadable"] > _MOST_UNREADABLE_SHARE * total:
            raise InputError(
                f"{self.path}: {counts['unreadable']} of {total} rows cannot be read (first at"
                f" {self.skipped.firsts['unreadable']}): write numbers as in -0.5, and leave a"
                " missing one empty"
            )
        # An anchor that is out of reach may be logged all the same, so such rows do not count as bad.
        if good < 2 or counts.total() - counts["unanswered"] - counts["not finite"] > 2 * good:
            cause = f" (first at {self.skipped.first})" if self.skipped.first else ""
            raise InputError(f"{self.path}: only {good} of {total} rows can be used, which is too few{cause}")

    def _of_one_tag(self, table: Table, rows: np.ndarray) -> np.ndarray:
        index = self.origin.layout.header.first(_TAG)
        if index is None or not len(rows) or index in (c.index for c in self.origin.layout.columns.values()):
            return rows
        by_line = {row.line: "".join(row.cells[index : index + 1]) for row in table.rows()}
        tags = {line: by_line[line] for line in map(int, rows[:, 0])}
        counts = Counter(filter(None, tags.values()))
        usual = max(counts, key=counts.__getitem__, default="")
        tags = {line: tag or usual for line, tag in tags.items()}
        for line, tag in tags.items():
            if tag != usual:
                cause = f"the tag is {tag[:40]!r}, but other rows have {usual[:40]!r}"
                if counts[tag] > _RARE_SHARE * len(rows):
                    raise InputError(f"{self.path}, line {line}: {cause}: keep the rows of one tag only")
                self.skipped.add("of another tag", line, cause)
        return rows[[tag == usual for tag in tags.values()]]

    def _without_frozen(self, rows: np.ndarray) -> np.ndarray:
        frozen = frozen_rows(rows[:, 1], rows[:, 2:-1], rows[:, -1])
        for line in rows[frozen, 0]:
            self.skipped.add(
                "frozen", int(line), "the device repeats its last value, as when it has lost an anchor"
            )
        # Seconds of data are missing, which an earlier glitch must not hide.
        if frozen.any() and len(self.skipped.firsts) > 1:
            self.skipped.note = f"; frozen from {self.skipped.firsts['frozen']}"
        return rows[~frozen]

    def _without_repeats(self, rows: np.ndarray) -> np.ndarray:
        """In rising time, with one row for each time and anchor."""
        kept = np.zeros(len(rows), bool)
        kept[np.unique(rows[:, 1:-1], axis=0, return_index=True)[1]] = True
        for line in rows[~kept, 0]:
            self.skipped.add("repeated", int(line), "the time repeats, as when a spreadsheet has rounded it")
        return rows[kept][np.argsort(rows[kept, 1], kind="stable")]
