"""Height from the barometer and the rangefinder, the same for every method."""

import numpy as np

from marvel.estimation.belief import INERTIAL, POSITION, VELOCITY, Point, linear
from marvel.estimation.sensors import (
    BARO_SIGMA_M,
    BARO_WALK_M_SQRT_S,
    GROUND_WALK_M_SQRT_M,
    RANGEFINDER_SIGMA_M,
    Sensors,
)
from marvel.estimation.series import Series
from marvel.estimation.window import Step

# The first two slow states: how far each sensor's zero has moved since it was first read.
BARO_OFFSET, GROUND_OFFSET = INERTIAL, INERTIAL + 1
HEIGHT_STATES = 2
_Z, _CLIMB = POSITION.start + 2, VELOCITY.start + 2
GATE_SIGMAS = 4.0
# A sensor that disagrees this often in a row has a new zero: a door opened, or a table passed below.
REJECTS_BEFORE_REBASE = 5
# But a barometer's zero that keeps sliding one way means that the estimate's climb is wrong.
SLIDE_S = 4.0
# With no height sensor at all, only this loose belief that the vehicle is not for ever climbing keeps
# the height from running away. Its uncertainty still grows, as it should.
CLIMB_SIGMA_M_SQRT_S = 0.4
SILENT_AFTER_S = 1.0


class HeightSource:
    """One sensor, read up to an unknown offset."""

    def __init__(self, series: Series, offset_index: int, sigma_m: float) -> None:
        self.series = series
        self._offset_index = offset_index
        self._sigma_m = sigma_m
        self._zero_m: float | None = None
        self._rejects = 0
        self._rebased_s, self._rebased_up = -np.inf, False
        self.slid_s = -np.inf  # when the zero last moved the same way twice in quick succession

    def zero_m(self, point: Point) -> float:
        """The height at which the sensor would read zero."""
        return np.nan if self._zero_m is None else -self._zero_m - point.vector[self._offset_index]

    def observe(self, step: Step, since_s: float, scale: float = 1.0, lever_m: float = 0.0) -> None:
        """The IMU's height is `scale * reading - lever_m`, less the offset."""
        belief = step.belief
        times_s, readings_m = self.series.within(since_s, belief.t_s)
        if not len(times_s):
            return
        row = np.zeros((1, len(belief.cov)))
        row[0, [_Z, _CLIMB, self._offset_index]] = 1, times_s.mean() - belief.t_s, 1
        surprise_m = scale * readings_m.mean() - lever_m - float(row[0] @ belief.point.vector)
        if self._zero_m is None or self._rejects >= REJECTS_BEFORE_REBASE:
            self._rebase(belief.t_s, surprise_m)
            step.loosen(self._offset_index, 3.0)
        # Faster samples than 10 Hz are not independent: the sensors filter, or repeat themselves.
        sigma_m = self._sigma_m / np.sqrt(np.clip((belief.t_s - since_s) * 10, 1, len(times_s)))
        if (surprise_m - self._zero_m) ** 2 > GATE_SIGMAS**2 * (row[0] @ belief.cov @ row[0] + sigma_m**2):
            self._rejects += 1
            return
        self._rejects = 0
        step.measurements.append(linear(row, scale * readings_m.mean() - lever_m - self._zero_m, sigma_m))

    def _rebase(self, t_s: float, zero_m: float) -> None:
        if self._zero_m is not None:
            up = bool(zero_m > self._zero_m)
            if t_s - self._rebased_s < SLIDE_S and up == self._rebased_up:
                self.slid_s = t_s
            self._rebased_s, self._rebased_up = t_s, up
        self._zero_m = zero_m


class Heights:
    def __init__(self, sensors: Sensors) -> None:
        self._baro = HeightSource(sensors.altitudes_m, BARO_OFFSET, BARO_SIGMA_M)
        self._rangefinder = HeightSource(sensors.ground_distances_m, GROUND_OFFSET, RANGEFINDER_SIGMA_M)
        self.blind_s = 0.0  # how long in all there has been no height sensor

    def zeros_m(self, point: Point) -> list[float]:
        return [self._baro.zero_m(point), self._rangefinder.zero_m(point)]

    def sliding(self, t_s: float) -> bool:
        return t_s - self._baro.slid_s < SLIDE_S

    @staticmethod
    def drift(dt_s: float, moved_m: float) -> np.ndarray:
        """The variance that the two offsets gain."""
        return np.array([BARO_WALK_M_SQRT_S**2 * dt_s, GROUND_WALK_M_SQRT_M**2 * (moved_m + 0.01 * dt_s)])

    def observe(self, step: Step, since_s: float, imu_T_tags: np.ndarray | None) -> None:
        """`imu_T_tags` is 4 x 4, or None while it is too uncertain to say where the rangefinder points."""
        self._baro.observe(step, since_s)
        t_s = step.belief.t_s
        heard_s = self._baro.series.newest_s
        if imu_T_tags is not None:
            cos_tilt, lever_m = step.belief.point.rotation[2] @ imu_T_tags[:3, 2:]
            if cos_tilt > 0.7:
                self._rangefinder.observe(step, since_s, cos_tilt, lever_m)
                heard_s = max(heard_s, self._rangefinder.series.newest_s)
        if heard_s < t_s - SILENT_AFTER_S:
            self.blind_s += t_s - since_s
            row = np.eye(1, len(step.belief.cov), _CLIMB)
            step.measurements.append(linear(row, 0.0, CLIMB_SIGMA_M_SQRT_S / np.sqrt(t_s - since_s)))
