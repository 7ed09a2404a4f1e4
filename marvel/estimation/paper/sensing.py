"""The paper's pose features: one range, one angle and the rotational Doppler shift per sweep."""

from dataclasses import dataclass

import numpy as np

from marvel.constants import LIGHT_M_S
from marvel.estimation.paper.music import Music
from marvel.estimation.paper.ranging import RangeProfile
from marvel.messages import ChirpValues, Fix
from marvel.radio.doppler import calibration_phasors
from marvel.rig import Rig

# Beyond this, the IMU's velocity is too wrong to remove Doppler with, and the radio's own is used.
MAX_RATE_DISAGREEMENT_M_S = 0.3
# A faded tag counts for less. Above this, multipath sets the error and not noise.
FULL_WEIGHT_SNR_DB = 15.0


@dataclass(frozen=True)
class Features:
    """Where the tags' centre is and how the tags turn, in one sweep."""

    epoch_s: float
    range_m: float
    angle_rad: float
    # Range rate per metre along the tags' x and y: the line of sight crossed with the turn rate.
    # For opposite tags, it is their difference over their distance. NaN with fewer than three tags.
    rotational_shift_rad_s: np.ndarray


def relative_yaw_rad(rotational_shift_rad_s: np.ndarray, turn_rate_rad_s: float) -> float:
    """The tags' heading less the bearing from the terminal, for a level vehicle that is turning."""
    along_x, along_y = rotational_shift_rad_s * np.sign(turn_rate_rad_s)
    return float(np.arctan2(-along_x, -along_y))


class PoseSensing:
    """With `doppler_blind`, motion is left in the phases, as uLocate leaves it."""

    def __init__(self, rig: Rig, doppler_blind: bool = False) -> None:
        self._rig, self._doppler_blind = rig, doppler_blind
        self._profile = RangeProfile(rig.chirp_carriers_hz)
        self._music = Music(rig)
        self._calibration = calibration_phasors(rig)
        self._times_s = rig.chirp_middles_s - rig.chirp_middles_s.mean()
        self._delay_hz_per_m = 2 / LIGHT_M_S * rig.chirp.bandwidth_hz / rig.chirp.duration_s
        self._m_per_cycle = rig.carrier_m_per_cycle
        self._clock_hz_per_ppm = rig.shifts_hz * 1e-6
        self._layout = np.c_[np.ones(len(rig.tags)), rig.tag_positions_m[:, :2]]

    def __call__(self, fix: Fix, imu_range_rate_m_s: float = np.nan) -> Features | None:
        """The features, or None if no tag was heard. The IMU's range rate is known once tracking."""
        heard = np.isfinite(fix.range_m + fix.angle_rad + fix.range_rate_m_s)
        if not heard.any():
            return None
        rates_m_s = np.where(heard, fix.range_rate_m_s, 0.0)
        translation_m_s, shift_rad_s = self._split_doppler(rates_m_s, heard)
        agrees = abs(imu_range_rate_m_s - translation_m_s) < MAX_RATE_DISAGREEMENT_M_S
        if agrees and np.isfinite(shift_rad_s).all():
            rates_m_s = self._layout @ np.r_[imu_range_rate_m_s, shift_rad_s]
        if fix.chirps is None:
            range_m, angle_rad = fix.range_m, fix.angle_rad  # a link carries only per-tag results
        else:
            range_m, angle_rad = self._locate(fix.chirps, fix.clock_ppm, rates_m_s, heard)
        weights = 10 ** (np.minimum(fix.snr_db[heard], FULL_WEIGHT_SNR_DB) / 20)
        means = np.average([range_m[heard], angle_rad[heard]], axis=1, weights=weights)
        return Features(fix.epoch_s, float(means[0]), float(means[1]), shift_rad_s)

    def _split_doppler(self, rates_m_s: np.ndarray, heard: np.ndarray) -> tuple[float, np.ndarray]:
        """Opposite tags share the translation and differ by the rotation. A fit does so for any layout."""
        parts, _, rank, _ = np.linalg.lstsq(self._layout[heard], rates_m_s[heard], rcond=1e-3)
        return float(parts[0]), parts[1:] if rank == 3 else np.full(2, np.nan)

    def _locate(
        self, chirps: ChirpValues, clock_ppm: float, rates_m_s: np.ndarray, heard: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        known_hz = clock_ppm * self._clock_hz_per_ppm
        if not self._doppler_blind:
            known_hz = known_hz - rates_m_s / self._m_per_cycle
        # What is left of the dechirped peak's shift is the time of flight.
        coarse_m = float(np.median((known_hz - chirps.tone_hz)[heard])) / self._delay_hz_per_m
        steady = np.exp(-2j * np.pi * np.outer(known_hz, self._times_s))[..., None]
        values = chirps.values * self._calibration * steady
        phases = values / np.maximum(np.abs(values), 1e-30)
        range_m = self._profile(values, coarse_m)
        return range_m, self._music(phases, range_m)
