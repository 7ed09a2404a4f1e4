"""The vehicle's own sensors, as the estimator keeps them."""

import numpy as np

from marvel.estimation.imu import ImuHistory
from marvel.estimation.series import Series
from marvel.messages import BaroBatch, RangefinderBatch
from marvel.rig import Imu

BARO_SIGMA_M, BARO_WALK_M_SQRT_S = 0.16, 0.015
RANGEFINDER_SIGMA_M, GROUND_WALK_M_SQRT_M = 0.04, 0.02


class Sensors:
    def __init__(self, noise: Imu) -> None:
        self.imu = ImuHistory(noise)
        self.altitudes_m = Series(1)  # barometric, in the standard atmosphere
        self.ground_distances_m = Series(1)

    def add_baro(self, batch: BaroBatch) -> None:
        pressure_pa = np.where(
            (batch.pressure_pa > 2e4) & (batch.pressure_pa < 1.2e5), batch.pressure_pa, np.nan
        )
        altitude_m = 44_330.8 * (1 - (pressure_pa / 101_325.0) ** 0.190263)
        self.altitudes_m.add(batch.times_s, altitude_m[:, None])

    def add_rangefinder(self, batch: RangefinderBatch) -> None:
        distance_m = np.where(batch.distance_m > 0, batch.distance_m, np.nan)
        self.ground_distances_m.add(batch.times_s, distance_m[:, None])
