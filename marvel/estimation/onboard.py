"""The recent samples of the vehicle's own sensors."""

import numpy as np

from marvel.estimation.sensors.imu.history import ImuHistory
from marvel.estimation.series import Series
from marvel.estimation.settings import Settings
from marvel.messages import BaroBatch, RangefinderBatch
from marvel.rig import Rig


class Onboard:
    def __init__(self, rig: Rig, settings: Settings) -> None:
        self.imu = ImuHistory(rig.imu, settings.imu)
        self.altitudes_m = Series(1)  # barometric, in the standard atmosphere
        self.ground_distances_m = Series(1)
        self._max_distance_m = rig.rangefinder.max_distance_m or np.inf

    def add_baro(self, batch: BaroBatch) -> np.ndarray:
        """Returns the times that were kept, as `add_rangefinder` does."""
        sound = (batch.pressure_pa > 2e4) & (batch.pressure_pa < 1.2e5)
        altitude_m = 44_330.8 * (1 - (np.where(sound, batch.pressure_pa, np.nan) / 101_325.0) ** 0.190263)
        return self.altitudes_m.add(batch.times_s, altitude_m[:, None])

    def add_rangefinder(self, batch: RangefinderBatch) -> np.ndarray:
        sound = (batch.distance_m > 0) & (batch.distance_m <= self._max_distance_m)
        return self.ground_distances_m.add(batch.times_s, np.where(sound, batch.distance_m, np.nan)[:, None])
