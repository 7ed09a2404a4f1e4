"""A recording: a folder with a rig, radio samples, and the tables of the other sensors."""

from pathlib import Path

from drivers.files.sensors import BARO, IMU, RANGEFINDER, Batch, Sensor, SensorTable, Survey
from drivers.files.sigmf_reader import RADIO_FILE, SigmfReader, find_radio
from marvel.errors import InputError
from marvel.rig import Rig

RIG_FILE = "rig.yaml"
IMU_FILE = "imu.csv"
BARO_FILE = "baro.csv"
RANGEFINDER_FILE = "rangefinder.csv"
TRUTH_FILE = "truth.tum"
_DAY_S = 86_400.0


class Recording:
    """Opening one reads only the heads of its files, and refuses those that make no sense."""

    def __init__(self, folder: Path, rig: Rig) -> None:
        require_folder(folder)
        self.folder, self.rig = folder, rig
        self.radio = SigmfReader(find_radio(folder), rig)
        self.imu = self._table(IMU_FILE, IMU)
        self.baro = self._table(BARO_FILE, BARO)
        self.rangefinder = self._table(RANGEFINDER_FILE, RANGEFINDER)
        stamp_s = self.radio.start_s
        # A rig that gives no start leaves it to the file, if the IMU is on the same calendar.
        if (
            stamp_s
            and self.imu
            and not rig.radio_start_s
            and abs(self.imu.first_s - stamp_s) < _DAY_S < stamp_s
        ):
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
            cure = "set radio_start_s in rig.yaml to the time of the first radio sample on the IMU's clock"
            if table is not self.imu:
                cure = f"stamp it like {IMU_FILE}"
            raise InputError(
                f"{table.path} runs from {survey.first_s:.3f} to {survey.last_s:.3f} s, but the radio"
                f" ({self.radio.path.name}) from {start_s:.3f} to {end_s:.3f} s. "
                f"They lie {gap_s:.3f} s apart, on different clocks: {cure}"
            )
        return survey

    def _table(self, name: str, sensor: Sensor[Batch]) -> SensorTable[Batch] | None:
        path = find_file(self.folder / name)
        return SensorTable(path, sensor, self.rig.imu) if path else None


def require_folder(folder: Path) -> None:
    if not folder.is_dir():
        what = "is a file" if folder.exists() else "does not exist"
        raise InputError(
            f"{folder} {what}: a recording is a folder with {RIG_FILE}, {RADIO_FILE} and {IMU_FILE}"
        )


def find_file(path: Path) -> Path | None:
    """The file, also if its name is in another letter case, as on the system where it may have been made."""
    if path.exists() or path.is_symlink():
        return path
    siblings = sorted(path.parent.iterdir()) if path.parent.is_dir() else []
    return next((other for other in siblings if other.name.lower() == path.name.lower()), None)
