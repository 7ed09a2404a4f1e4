"""Following each tag's carrier phase from sweep to sweep, and noticing when that fails."""

import numpy as np

from marvel.messages import Fix, Paths
from marvel.radio.doppler import ClockFromTones
from marvel.rig import Rig

# The phase must land this near to where the frequency says, or the count of whole turns is in doubt.
SLIP_CYCLES = 0.3
# A tag this far below its recent level is in a fade, where the phase can swing by a half turn unseen.
FADE_DB = 9.0
LEVEL_SMOOTHING = 0.1
# A range that leaps this far is another path's.
LEAP_M = 5.0
# Far more than a crystal wanders, so that the clock's estimate follows a warming tag.
CLOCK_WALK_PPM2_PER_SWEEP = 1e-4


class CarrierTracker:
    def __init__(self, rig: Rig, first_lock: int = 0) -> None:
        self._rig = rig
        self._sweep_s = rig.sweep_s
        self._m_per_cycle = rig.carrier_m_per_cycle
        self._hz_per_ppm = rig.shifts_hz * 1e-6
        self._clock = ClockFromTones(rig)
        self._clock_ppm, self._clock_variance = 0.0, 20.0**2
        self._epoch_s = np.nan
        self._cycles = np.full(len(rig.tags), np.nan)
        self._frequency_hz = np.full(len(rig.tags), np.nan)
        self._range_m = np.full(len(rig.tags), np.nan)
        self._level_db = np.full(len(rig.tags), np.nan)
        self._lock = np.full(len(rig.tags), first_lock)

    def __call__(self, paths: Paths) -> Fix:
        epoch_s = paths.t_s + paths.chirps.late_s - self._rig.epoch_lag_s
        heard = np.isfinite(paths.range_m)
        wrapped = paths.phase_rad / (2 * np.pi)
        expected = self._cycles + (self._frequency_hz + paths.frequency_hz) / 2 * self._sweep_s
        miss = (wrapped - expected + 0.5) % 1 - 0.5
        faded = paths.snr_db < self._level_db - FADE_DB
        held = (
            (np.abs(miss) < SLIP_CYCLES)
            & ~faded
            & (abs(epoch_s - self._epoch_s - self._sweep_s) < self._rig.chirp.slot_s / 20)
        )
        held &= np.abs(paths.range_m - self._range_m) < LEAP_M
        self._lock = (self._lock + (heard & ~held)) % 256
        cycles = np.where(np.isfinite(miss), expected + miss, wrapped)
        if heard.any():  # an empty sweep may only be keeping time, and a gap shows in the epochs anyway
            self._cycles, self._epoch_s = cycles, epoch_s
            self._frequency_hz, self._range_m = paths.frequency_hz, paths.range_m
        level_db = self._level_db + LEVEL_SMOOTHING * (paths.snr_db - self._level_db)
        self._level_db = np.where(np.isfinite(level_db), level_db, paths.snr_db)
        self._follow_clock(paths.frequency_hz)
        return Fix(
            t_s=paths.t_s,
            index=paths.chirps.index,
            epoch_s=epoch_s,
            range_m=paths.range_m,
            angle_rad=paths.angle_rad,
            elevation_rad=paths.elevation_rad,
            range_rate_m_s=(self._clock_ppm * self._hz_per_ppm - paths.frequency_hz) * self._m_per_cycle,
            carrier_m=-cycles * self._m_per_cycle,
            lock=self._lock,
            snr_db=paths.snr_db,
            purity=paths.purity,
            clock_ppm=self._clock_ppm,
            antennas_ok=(paths.chirps.values != 0).any(axis=(0, 1)),
            chirps=paths.chirps,
            reflections=paths.reflections,
        )

    def _follow_clock(self, frequency_hz: np.ndarray) -> None:
        if not np.isfinite(frequency_hz).any():
            return
        measured_ppm, variance = self._clock(frequency_hz)
        self._clock_variance += CLOCK_WALK_PPM2_PER_SWEEP
        gain = self._clock_variance / (self._clock_variance + variance)
        self._clock_ppm += gain * (measured_ppm - self._clock_ppm)
        self._clock_variance *= 1 - gain
