"""Split a table of numbers into cells, however it was saved."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import dropwhile, islice
from pathlib import Path
from statistics import multimode

from marvel.drivers.files.text import open_text
from marvel.errors import InputError

_DELIMITERS = ("\t", ";", ",", "|", " ")
_HEAD_LINES = 200
_LONGEST_LINE = 100_000
_NUMBER = re.compile(r"[-+]?(\d{1,40}([.,]\d{0,60})?|[.,]\d{1,60})([eE][-+]?\d{1,3})?", re.ASCII)
_PARTED = re.compile(r"\t|[,;|] ")
# Stray marks from joined files and word processors, and digits from East Asian keyboards.
_TIDY = str.maketrans({"\ufeff": None, "\u200b": None, "\x1a": None, "\0": None, "\u2212": "-", "\xa0": " "})
_TIDY |= {ord(plain) + 0xFEE0: plain for plain in "0123456789+-."}


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]
    finished: bool  # False for a last line with no line end, which may have been cut


class Table:
    """A table on disk. Only its head is read on opening; rows are streamed.

    In a `labelled` table, a row may begin with a name.
    """

    def __init__(self, path: Path, labelled: bool = False) -> None:
        self.path = path
        head = list(islice(self._lines(), _HEAD_LINES))
        # A name such as `anchor 2` must not make spaces look like the better delimiter.
        is_parted = labelled and 2 * sum(bool(_PARTED.search(text)) for _, text in head) > len(head)
        self._delimiter = max(
            _DELIMITERS[:-1] if is_parted else _DELIMITERS,
            key=lambda mark: sum(_count_numbers(_split(text, mark)) for _, text in head),
        )
        rows = [(line, _split(text, self._delimiter), text) for line, text in head]
        # Ids and notes may outnumber the numbers, so such a row shows by being as wide as most others.
        wordy = multimode(len(cells) for _, cells, _ in rows if labelled and _count_numbers(cells) > 1)
        data = [(line, cells) for line, cells, text in rows if _is_data(cells, text, len(cells) in wordy)]
        if not data:
            seen = f" (line {head[-1][0]} reads {head[-1][1].strip()[:60]!r})" if head else ""
            expected = "rows of values" if labelled else "a time and its values"
            raise InputError(f"{path}: found no rows of numbers{seen}: expected {expected}, as plain numbers")
        data = _without_short_preamble(data) if labelled else _without_preamble(data)
        self.first_line = data[0][0]
        self.spaced = self._delimiter == " "
        widths = [len(cells) for _, cells in data]
        self.width = max(widths, key=lambda width: (widths.count(width), width))
        self._decimal_comma = any("," in cell and _NUMBER.fullmatch(cell) for _, row in data for cell in row)
        # Any of these may be the header, and the nearest comes first.
        self.lines_above = [
            (line, self._split_header(text)) for line, _, text in reversed(rows) if line < self.first_line
        ]

    def rows(self) -> Iterator[Row]:
        for line, text in self._lines():
            if line >= self.first_line and not text.lstrip().startswith("#"):
                yield Row(line, _split(text, self._delimiter), text.endswith("\n"))

    def number(self, cell: str) -> str:
        """The cell as Python would write the number. Raises ValueError, with the cause, if it is none."""
        if not _NUMBER.fullmatch(cell):
            raise ValueError(f"{cell[:40]!r} is not a plain number, with no grouping, brackets or unit")
        if ("." if self._decimal_comma else ",") in cell:
            raise ValueError(f"{cell!r} is ambiguous, as this file has both points and commas in its numbers")
        return cell.replace(",", ".")

    def _lines(self) -> Iterator[tuple[int, str]]:
        with open_text(self.path) as file:
            for line, text in enumerate(iter(lambda: file.readline(_LONGEST_LINE), ""), 1):
                if text.strip(' \t\n,;|"\0\x1a'):
                    yield line, text if text.isascii() and text[:-1].isprintable() else text.translate(_TIDY)

    def _split_header(self, text: str) -> list[str]:
        text = text.strip(" ").lstrip("#%/").lstrip(" ")
        if self.spaced:
            # Leaves out a label such as "Format:", and keeps "w_x [rad s^-1]" in one piece.
            return re.findall(r"[^\s,\[(]+(?:\s*[\[(][^\])]*[\])])?", text.rpartition(": ")[2])
        return _split(text, self._delimiter)


def _split(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        cells = [cell.strip('"') for cell in text.split()]
    elif '"' in text:
        cells = next(csv.reader([text.rstrip("\n")], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = text.split(delimiter)
    return [cell.strip().strip("'") for cell in cells]


def _without_preamble(data: list[tuple[int, list[str]]]) -> list[tuple[int, list[str]]]:
    """A line such as `rate,200` looks like data, but must not hide the header below it."""
    if 2 * sum(cells[0][:1].isalpha() for _, cells in data) >= len(data):
        return data
    return list(dropwhile(lambda row: row[1][0][:1].isalpha() and row[1][0].lower() != "nan", data))


def _without_short_preamble(data: list[tuple[int, list[str]]]) -> list[tuple[int, list[str]]]:
    """Where a row may begin with a name, `rate,200` shows by being a mere pair."""
    return list(dropwhile(lambda row: sum(map(bool, row[1])) == 2, data)) or data


def _count_numbers(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _is_data(cells: list[str], text: str, may_be_wordy: bool) -> bool:
    numbers = _count_numbers(cells)
    filled = sum(map(bool, cells))
    enough = 2 * numbers >= filled or (may_be_wordy and numbers > 1)
    return not text.lstrip().startswith("#") and numbers >= 1 and filled >= 2 and enough
