"""Tables of IMU, barometer and rangefinder samples, streamed in SI units."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np

from drivers.files import columns
from drivers.files.columns import TIME, Quantity, Unit, axes, find_columns
from drivers.files.samples import Sample, Skipped, read_samples
from drivers.files.table import Table
from marvel.errors import InputError
from marvel.messages import BaroBatch, ImuBatch, RangefinderBatch
from marvel.rig import Imu

Batch = TypeVar("Batch", ImuBatch, BaroBatch, RangefinderBatch)

_BLOCK_ROWS = 500
_GAP_STEPS = 5
_CLOCK_JUMP_S = 600.0


@dataclass(frozen=True)
class Reading:
    """One or three columns that share a unit, and the sizes by which a wrong unit shows."""

    name: str
    quantities: list[Quantity]
    usual: tuple[float, float]  # bounds on the median size, in SI
    possible: tuple[float, float]  # a sample outside is a glitch
    setting: str = ""  # the key under `imu` in rig.yaml that states the unit


@dataclass(frozen=True)
class Sensor(Generic[Batch]):
    batch: Callable[..., Batch]
    step_s: tuple[float, float]  # bounds on the median time between samples
    readings: tuple[Reading, ...]


_GYRO = axes("gyro", "w|wrss|g|gyro?|gyroscope|omega|ang(ular)?(rate|vel|velocity)", columns.RATE_UNITS)
_ACCEL = axes(
    "accel", "a|arss|f|accl?|accel|accelerometer|(linear)?acceleration|specificforce", columns.ACCEL_UNITS
)
_PRESSURE = Quantity(
    "pressure", "p|baro|(abs|air|baro|fluid|static)?press(ure)?(abs)?", columns.PRESSURE_UNITS
)
_DISTANCE = Quantity("distance", "d|dist|distance|range|rangefinder", columns.LENGTH_UNITS)

IMU = Sensor(
    ImuBatch,
    (2e-4, 0.1),
    (
        Reading("angular rate", _GYRO, (0, 8), (0, 80), "gyro_unit"),
        Reading("acceleration", _ACCEL, (4, 40), (0, 2000), "accel_unit"),
    ),
)
BARO = Sensor(BaroBatch, (2.5e-3, 2.4), (Reading("pressure", [_PRESSURE], (3e4, 1.2e5), (2e4, 1.3e5)),))
RANGEFINDER = Sensor(
    RangefinderBatch, (2.5e-3, 2.4), (Reading("distance", [_DISTANCE], (0, 100), (0, 1000)),)
)


@dataclass(frozen=True)
class Survey:
    """What a whole table holds."""

    samples: int
    first_s: float
    last_s: float
    gaps: int
    longest_gap_s: float
    skipped: Skipped


class SensorTable(Generic[Batch]):
    """One sensor's file. Opening it reads only the head, and refuses columns or units that make no sense."""

    def __init__(self, path: Path, sensor: Sensor[Batch], settings: Imu) -> None:
        self.path = path
        self._sensor: Sensor[Batch] = sensor
        self._settings = settings
        self._table = Table(path)
        quantities = [TIME, *(quantity for reading in sensor.readings for quantity in reading.quantities)]
        self._columns = dict(zip(quantities, find_columns(self._table, quantities), strict=True))
        self._time_unit = self._unit(TIME, "time_unit")

        skipped = Skipped()
        head = list(islice(self._samples(skipped), _BLOCK_ROWS))
        self._refuse_mostly_bad(len(head), skipped)
        self.first_s = head[0].t_s
        self._step_s = float(np.median(np.diff([sample.t_s for sample in head])))
        self._check_size("the time between samples", self._step_s, sensor.step_s, TIME, "time_unit")
        for reading, values in self._in_si(head):
            self._check_reading(reading, values)

    def batches(self, ends_s: Iterator[float]) -> Iterator[Batch]:
        """For each of the rising times, the samples up to it; until the file ends."""
        blocks = self._blocks(Skipped())
        rows = next(blocks)
        for end_s in ends_s:
            while rows[-1, 0] <= end_s and (block := next(blocks, None)) is not None:
                rows = np.concatenate([rows, block])
            count = int(np.searchsorted(rows[:, 0], end_s, side="right"))
            yield self._batch(end_s, rows[:count])
            rows = rows[count:]
            if not len(rows):
                return

    def survey(self) -> Survey:
        """Read it all through, so that a fault far down shows before a run and not during it."""
        skipped = Skipped()
        samples, gaps, longest_s, last_s = 0, 0, 0.0, self.first_s
        for block in self._blocks(skipped):
            steps_s = np.diff(block[:, 0], prepend=last_s)
            gaps_s = steps_s[steps_s > _GAP_STEPS * self._step_s]
            samples, gaps, last_s = samples + len(block), gaps + len(gaps_s), float(block[-1, 0])
            longest_s = float(gaps_s.max(initial=longest_s))
        self._refuse_mostly_bad(samples, skipped)
        return Survey(samples, self.first_s, last_s, gaps, longest_s, skipped)

    def _samples(self, skipped: Skipped) -> Iterator[Sample]:
        return read_samples(self._table, list(self._columns.values()), self._time_unit, skipped)

    def _blocks(self, skipped: Skipped) -> Iterator[np.ndarray]:
        """Rows of time and values, in SI."""
        samples, last_s = self._samples(skipped), self.first_s
        while block := list(islice(samples, _BLOCK_ROWS)):
            times_s = np.array([sample.t_s for sample in block])
            steps_s, last_s = np.diff(times_s, prepend=last_s), block[-1].t_s
            if steps_s.max() > _CLOCK_JUMP_S:
                raise InputError(
                    f"{self.path}, line {block[steps_s.argmax()].line}: the time jumps ahead by"
                    f" {steps_s.max():.6g} s: keep only the rows that are on the radio's clock"
                )
            parts, good = [times_s[:, None]], np.ones(len(block), bool)
            for reading, values in self._in_si(block):
                # A vehicle may stand still at first, and rates in deg/s show only once it turns.
                if reading.setting == "gyro_unit" and len(block) > _BLOCK_ROWS / 10:
                    self._check_reading(reading, values)
                sizes = _sizes(values)
                good &= (sizes >= reading.possible[0]) & (sizes <= reading.possible[1])
                parts.append(values)
            for index in np.flatnonzero(~good):
                skipped.add("impossible", block[index].line, "no such sensor gives this value")
            if good.any():
                yield np.hstack(parts)[good]

    def _in_si(self, block: list[Sample]) -> Iterator[tuple[Reading, np.ndarray]]:
        # Clipped, so that squaring a wild value cannot overflow.
        values = np.clip([sample.values for sample in block], -1e100, 1e100)
        for reading in self._sensor.readings:
            scales = [self._unit(quantity, reading.setting).in_si for quantity in reading.quantities]
            yield reading, values[:, : len(scales)] * scales
            values = values[:, len(scales) :]

    def _batch(self, t_s: float, rows: np.ndarray) -> Batch:
        parts = np.hsplit(rows[:, 1:], len(self._sensor.readings))
        arrays = [np.array(part if part.shape[1] > 1 else part[:, 0]) for part in parts]
        return self._sensor.batch(t_s, np.array(rows[:, 0]), *arrays)

    def _unit(self, quantity: Quantity, setting: str) -> Unit:
        """The header's word counts first, then the rig's."""
        wanted = getattr(self._settings, setting, None)
        set_in_rig = next((unit for unit in quantity.units if unit.name == wanted), None)
        return self._columns[quantity].unit or set_in_rig or quantity.units[0]

    def _check_reading(self, reading: Reading, values: np.ndarray) -> None:
        # Whoever sets gyro_unit has answered the question, and may really spin that fast.
        answered = reading.setting == "gyro_unit" and self._settings.gyro_unit is not None
        bounds = reading.possible if answered else reading.usual
        size = float(np.median(_sizes(values)))
        self._check_size(f"the {reading.name}", size, bounds, reading.quantities[0], reading.setting)

    def _check_size(
        self, what: str, size: float, bounds: tuple[float, float], quantity: Quantity, setting: str
    ) -> None:
        if bounds[0] <= size <= bounds[1]:
            return
        unit = self._unit(quantity, setting)
        written = size / unit.in_si
        likely = next((u for u in quantity.units if bounds[0] <= written * u.in_si <= bounds[1]), None)
        problem = f"{self.path}: {what} is typically {written:.4g}, which makes no sense in {unit.name}"
        if likely is None:
            low, high = (bound / unit.in_si for bound in bounds)
            raise InputError(f"{problem} ({low:g} to {high:g} would): check the columns and their units")
        cure = f"write [{likely.name}] after the column's name in the header"
        if self._columns[quantity].unit:
            cure = f"correct the header to [{likely.name}]"
        elif setting and likely.name != "mg":
            cure = f"set `imu: {{{setting}: {likely.name}}}` in rig.yaml, or {cure}"
        raise InputError(f"{problem}. It is probably in {likely.name}: {cure}")

    def _refuse_mostly_bad(self, good: int, skipped: Skipped) -> None:
        if good < 2 or skipped.counts.total() > 2 * good:
            cause = f" (first at {skipped.first})" if skipped.first else ""
            total = good + skipped.counts.total()
            raise InputError(f"{self.path}: only {good} of {total} rows can be used, which is too few{cause}")


def _sizes(values: np.ndarray) -> np.ndarray:
    return np.linalg.norm(values, axis=1) if values.shape[1] > 1 else values[:, 0]
