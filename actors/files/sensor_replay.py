import math
from collections.abc import Iterator
from itertools import count

from pydantic import Field

from marvel.actors.files import _replay, _sensors
from marvel.drivers.files.recording.reader import Recording


class SensorReplay(_sensors.SensorSource[Recording]):
    """Play a recording's IMU, barometer and rangefinder, in batches that end with the radio's sweeps."""

    class Params(_replay.ReplayParams):
        batch_s: float = Field(0.1, ge=0.001, description="Rounded to a whole fraction of a sweep")

    outputs = _sensors.OUTPUTS

    @classmethod
    def check(cls, params: Params) -> None:
        cls.describe(params)

    @classmethod
    def describe(cls, params: Params) -> list[str]:
        """What `marvel check` says was found and chosen."""
        return _sensors.describe_tables(_replay.open_recording(params))

    def start(self) -> None:
        self.begin(_replay.open_recording(self.params))

    def ticks_s(self) -> Iterator[float]:
        """Batch ends, from before the radio starts if the IMU does. Each sweep's end is one, exactly."""
        rig, start_s = self.recording.rig, self.recording.start_s
        parts = max(1, round(rig.sweep_s / self.params.batch_s))
        for index in count(math.floor((start_s - rig.radio_start_s) / rig.sweep_s)):
            for remaining in reversed(range(parts)):
                if (tick_s := rig.sweep_end_s(index) - remaining * rig.sweep_s / parts) > start_s:
                    yield tick_s
