"""Read back what a run wrote, also if it was killed half-way."""

import csv
import json
import sys
import zipfile
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from marvel.drivers.files.run import writer as files
from marvel.drivers.files.text import open_text
from marvel.errors import InputError
from marvel.evaluation.trajectory import Track, Trajectory

_MOST_CALIBRATIONS = 750
_STATE_NUMBERS = (
    *("t_s", *files.POSITION_COLUMNS, *files.QUAT_COLUMNS),
    *(*files.POSITION_SIGMA_COLUMNS, *files.ATTITUDE_SIGMA_COLUMNS, "resets"),
)


class Change(NamedTuple):
    """The estimator began to say this."""

    t_s: float
    status: str
    detail: str


@dataclass(frozen=True)
class Published:
    """The contents of states.csv."""

    track: Track
    resets: int
    changes: list[Change]


@dataclass(frozen=True)
class RunFiles:
    """A part is None where the graph made none."""

    published: Published | None
    truth: Trajectory | None
    sweeps: dict[str, np.ndarray] | None  # by column of sweeps.csv, each (sweeps, tags)
    calibration: list[dict[str, Any]]  # of a long run, evenly spaced rows that end with the last
    spectrum: dict[str, np.ndarray] | None
    anchors_m: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))  # in their own frame

    @property
    def origin_s(self) -> float:
        """The first time in any of them."""
        starts_s = list(self.published.track.times_s[:1]) if self.published else []
        starts_s += list(self.sweeps["t_s"][:1, 0]) if self.sweeps else []
        return float(min(starts_s, default=0.0))


def read_run(folder: Path) -> RunFiles:
    return RunFiles(
        published=_read_states(folder / files.STATES_FILE),
        truth=_read_truth(folder / files.TRUTH_FILE),
        sweeps=_read_sweeps(folder / files.SWEEPS_FILE),
        calibration=_read_calibration(folder / files.CALIBRATION_FILE),
        spectrum=_read_spectrum(folder / files.SPECTRUM_FILE),
        anchors_m=_read_anchors(folder / files.ANCHORS_FILE),
    )


def read_summary(folder: Path, name: str = files.SUMMARY_FILE) -> dict[str, Any]:
    """Empty if the run did not get to write one."""
    text = "".join(_whole_lines(folder / name))
    return _json(folder / name, text) if text else {}


def _read_states(path: Path) -> Published | None:
    if not path.exists():
        return None
    numbers, statuses = array("d"), []
    changes: list[Change] = []
    for row, values in _rows(path, _STATE_NUMBERS, ("status", "detail"), files.CORRELATION_COLUMNS):
        numbers.extend(values)
        statuses.append(sys.intern(row["status"]))
        if not changes or changes[-1][1:] != (row["status"], row["detail"]):
            changes.append(Change(values[0], row["status"], row["detail"]))
    table = np.frombuffer(numbers).reshape(-1, len(_STATE_NUMBERS) + len(files.CORRELATION_COLUMNS))
    times_s, position_m, quat_xyzw, sigma_m, sigma_rad, resets, *related = np.hsplit(
        table, [1, 4, 8, 11, 14, 15, 18]
    )
    track = Track(times_s[:, 0], position_m, quat_xyzw, np.array(statuses, str), sigma_m, sigma_rad, *related)
    sound = np.isfinite(table[:, :8]).all(axis=1) & quat_xyzw.any(axis=1)
    if (track.usable & ~sound).any():
        t_s = track.times_s[track.usable & ~sound][0]
        raise InputError(f"{path}: the state at {t_s:.6f} s is marked usable, but holds no pose")
    return Published(track[_rising(track.times_s)], int(resets.max(initial=0)), changes)


def _read_truth(path: Path) -> Trajectory | None:
    rows = (line for line in _whole_lines(path) if not line.startswith("#"))
    if len(first := list(islice(rows, 2))) < 2:
        return None
    try:
        poses = np.loadtxt(chain(first, rows), usecols=range(8))
    except ValueError as error:
        raise InputError(f"{path}: changed since the run wrote it: {error}") from None
    return Trajectory(poses[:, 0], poses[:, 1:4], poses[:, 4:])[_rising(poses[:, 0])]


def _read_calibration(path: Path) -> list[dict[str, Any]]:
    count = sum(1 for _ in _whole_lines(path))
    every = count // _MOST_CALIBRATIONS + 1
    lines = enumerate(_whole_lines(path), 1)
    return [_json(path, line) for number, line in lines if (count - number) % every == 0]


def _read_anchors(path: Path) -> np.ndarray:
    return np.unique(np.reshape([place for _, place in _rows(path, files.POSITION_COLUMNS)], (-1, 3)), axis=0)


def _read_sweeps(path: Path) -> dict[str, np.ndarray] | None:
    numbers = array("d")
    for _, values in _rows(path, files.SWEEP_COLUMNS):
        numbers.extend(values)
    table = np.frombuffer(numbers).reshape(-1, len(files.SWEEP_COLUMNS))
    if not len(table):
        return None
    tags = len(np.unique(table[:, files.SWEEP_COLUMNS.index("tag")]))
    table = table[: len(table) // tags * tags]
    return {name: column.reshape(-1, tags) for name, column in zip(files.SWEEP_COLUMNS, table.T, strict=True)}


def _read_spectrum(path: Path) -> dict[str, np.ndarray] | None:
    try:
        with np.load(path, allow_pickle=False) as arrays:
            return dict(arrays)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return None


def _rows(
    path: Path, numbers: tuple[str, ...], texts: tuple[str, ...] = (), optional: tuple[str, ...] = ()
) -> Iterator[tuple[dict[str, str], list[float]]]:
    """Each row, and its numbers. An `optional` number is 0 in older files, which lack its column."""
    reader = csv.DictReader(_whole_lines(path), restval="")
    try:
        if missing := [name for name in (*numbers, *texts) if name not in (reader.fieldnames or [name])]:
            raise ValueError(f"there is no column {missing[0]}")
        for row in reader:
            yield row, [float(row.get(name, 0)) for name in (*numbers, *optional)]
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}, line {reader.line_num}: changed since the run wrote it: {error}") from None


def _whole_lines(path: Path) -> Iterator[str]:
    if path.exists():
        with open_text(path) as file:
            yield from (line for line in file if line.endswith("\n"))


def _json(path: Path, text: str) -> dict[str, Any]:
    try:
        value = json.loads(text)
    except ValueError as error:
        raise InputError(f"{path}: changed since the run wrote it: {error}") from None
    if not isinstance(value, dict):
        raise InputError(f"{path}: changed since the run wrote it: expected a JSON object")
    return value


def _rising(times_s: np.ndarray) -> np.ndarray:
    """A node that restarted may have written some times twice."""
    return times_s > np.maximum.accumulate(np.concatenate([[-np.inf], times_s]))[:-1]
