"""A recording of ranges: a folder with anchors, ranges or their differences, and the other sensors."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import count
from pathlib import Path

from marvel.drivers.files.recording.anchors import Anchors
from marvel.drivers.files.recording.places import ANCHORS_FILE, IMU_FILE, RANGES_FILE, TDOA_FILE, find_table
from marvel.drivers.files.recording.ranges import RangesTable
from marvel.drivers.files.recording.ranges_checks import check_clock, check_lengths
from marvel.drivers.files.recording.reader import SensorFiles
from marvel.drivers.files.recording.sensors import SensorTable, Survey
from marvel.drivers.files.tables.quantities import TIME
from marvel.errors import InputError
from marvel.rig import Rig

SPAN_S = 0.1  # of the ranges in one message
_CONTENTS = (
    f"a recording of ranges is a folder with {IMU_FILE}, {ANCHORS_FILE}, and {RANGES_FILE} or {TDOA_FILE}"
)


class RangesRecording(SensorFiles):
    """It is read through on opening, and refused if its files do not fit together."""

    def __init__(self, folder: Path, rig: Rig) -> None:
        require_ranges_folder(folder)
        super().__init__(folder, rig)
        found = {key: path for key in ("ranges", "tdoa") if (path := find_table(folder, rig.sources, key))}
        if not found:
            raise InputError(
                f"{folder} has no {RANGES_FILE} or {TDOA_FILE}: {_CONTENTS}. For radio samples, use `replay`."
            )
        if len(found) > 1:
            raise InputError(
                f"{folder} holds both {found['ranges'].name} and {found['tdoa'].name}: remove one, or"
                " leave it out with `sources: {tdoa: {topic: none}}` in rig.yaml"
            )
        anchors_path = find_table(folder, rig.sources, "anchors")
        if anchors_path is None or self.imu is None:
            raise InputError(f"{folder} has no {IMU_FILE if anchors_path else ANCHORS_FILE}: {_CONTENTS}")
        self._imu: SensorTable = self.imu
        self.anchors = Anchors(anchors_path, rig.sources.anchors)
        ((key, path),) = found.items()
        source = getattr(rig.sources, key)
        self.ranges = RangesTable(path, key, self.anchors, source, self._imu.origin.units[TIME])
        check_lengths(self.ranges)
        check_clock(self.ranges, self._imu.origin.short_name, self.imu_span_s)

    @property
    def start_s(self) -> float:
        return self._imu.first_s

    @property
    def imu_span_s(self) -> tuple[float, float]:
        return self._imu_survey.first_s, self._imu_survey.last_s

    def ticks_s(self) -> Iterator[float]:
        """The ends of the spans, from the IMU's first sample on and without end."""
        return (index * SPAN_S for index in count(math.floor(self.start_s / SPAN_S) + 1))

    def survey(self, table: SensorTable) -> Survey:
        """Read a table through, and refuse it if it shares no time with the IMU."""
        survey = self._imu_survey if table is self._imu else table.survey()
        first_s, last_s = self.imu_span_s
        if survey.first_s > last_s or survey.last_s < first_s:
            raise InputError(
                f"{table.origin.name} runs from {survey.first_s:.3f} to {survey.last_s:.3f} s, but the"
                f" IMU from {first_s:.3f} to {last_s:.3f} s: stamp it on the IMU's clock"
            )
        return survey

    @cached_property
    def _imu_survey(self) -> Survey:
        return self._imu.survey()


def require_ranges_folder(folder: Path) -> None:
    if not folder.is_dir():
        raise InputError(f"{folder} {'is a file' if folder.exists() else 'does not exist'}: {_CONTENTS}")
