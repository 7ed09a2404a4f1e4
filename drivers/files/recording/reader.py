"""A recording: a folder with a rig, radio samples, and tables or a log of the other sensors."""

from abc import ABC, abstractmethod
from functools import cached_property
from pathlib import Path

from marvel.drivers.files.recording.places import IMU_FILE, RANGES_FILE, TDOA_FILE, find_file, find_place
from marvel.drivers.files.recording.sensors import BARO, IMU, RANGEFINDER, Batch, Sensor, SensorTable, Survey
from marvel.drivers.files.sigmf.reader import RADIO_FILE, SigmfReader, find_radio
from marvel.errors import InputError
from marvel.messages import BaroBatch, ImuBatch, RangefinderBatch
from marvel.rig import Rig
from marvel.sources import Auto

RIG_FILE = "rig.yaml"
_DAY_S = 86_400.0


class SensorFiles(ABC):
    """A sensor's file is opened when it is first asked for, and refused then if it makes no sense."""

    def __init__(self, folder: Path, rig: Rig) -> None:
        self.folder, self.rig = folder, rig

    @cached_property
    def imu(self) -> SensorTable[ImuBatch] | None:
        return self._table(IMU)

    @cached_property
    def baro(self) -> SensorTable[BaroBatch] | None:
        return self._table(BARO)

    @cached_property
    def rangefinder(self) -> SensorTable[RangefinderBatch] | None:
        return self._table(RANGEFINDER)

    @property
    def tables(self) -> dict[str, SensorTable | None]:
        return {"imu": self.imu, "baro": self.baro, "rangefinder": self.rangefinder}

    @property
    @abstractmethod
    def start_s(self) -> float:
        """When a replay begins."""

    @abstractmethod
    def survey(self, table: SensorTable) -> Survey:
        """Read a table through, and refuse it if it is on another clock."""

    def _table(self, sensor: Sensor[Batch]) -> SensorTable[Batch] | None:
        place = find_place(self.folder, self.rig.sources, sensor.key)
        source = getattr(self.rig.sources, sensor.key)
        return SensorTable(place, sensor, self.rig.imu, source) if place else None


class Recording(SensorFiles):
    """With radio samples."""

    def __init__(self, folder: Path, rig: Rig) -> None:
        require_folder(folder)
        super().__init__(folder, rig)
        self.radio = SigmfReader(find_radio(folder), rig)
        stamp_s = self.radio.start_s or 0.0
        # A rig that gives no start leaves it to the file, if the IMU is on the same calendar.
        leaves_it = not rig.radio_start_s and not isinstance(rig.radio_start_s, Auto)
        if leaves_it and stamp_s > _DAY_S and self.imu and abs(self.imu.first_s - stamp_s) < _DAY_S:
            self.rig = rig.model_copy(update={"radio_start_s": stamp_s})
            self.radio = SigmfReader(find_radio(folder), self.rig)

    @property
    def start_s(self) -> float:
        """When the radio or the IMU begins, whichever is first."""
        return min(self.rig.radio_start_s, self.imu.first_s) if self.imu else self.rig.radio_start_s

    @property
    def radio_span_s(self) -> tuple[float, float]:
        return self.rig.radio_start_s, self.rig.sweep_end_s(len(self.radio) - 1)

    def survey(self, table: SensorTable) -> Survey:
        """Read a table through, and refuse it if it shares no time with the radio."""
        survey = table.survey()
        start_s, end_s = self.radio_span_s
        gap_s = max(survey.first_s - end_s, start_s - survey.last_s)
        if gap_s > 0:
            cure = "set radio_start_s in rig.yaml to auto, or to the IMU's time at the first radio sample"
            if table is not self.imu:
                cure = "stamp it on the IMU's clock"
            raise InputError(
                f"{table.origin.name} runs from {survey.first_s:.3f} to {survey.last_s:.3f} s, but the radio"
                f" ({self.radio.path.name}) from {start_s:.3f} to {end_s:.3f} s. "
                f"They lie {gap_s:.3f} s apart, on different clocks: {cure}"
            )
        return survey


def holds_only_ranges(folder: Path) -> bool:
    has_ranges = any(find_file(folder / name) for name in (RANGES_FILE, TDOA_FILE))
    return has_ranges and not any(".sigmf" in path.name.lower() for path in folder.iterdir())


def require_folder(folder: Path) -> None:
    if not folder.is_dir():
        what = "is a file" if folder.exists() else "does not exist"
        raise InputError(
            f"{folder} {what}: a recording is a folder with {RIG_FILE}, {RADIO_FILE} and {IMU_FILE}"
        )
