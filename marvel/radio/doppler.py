"""Finding and removing the frequency that Doppler and the tag clock give each tag."""

import numpy as np

from marvel.constants import LIGHT_M_S
from marvel.errors import InputError
from marvel.messages import ChirpValues, Phases
from marvel.radio.focus import Focus
from marvel.radio.health import without_deaf_antennas
from marvel.radio.peaks import peak_position
from marvel.rig import Rig

MAX_RANGE_M = 120.0
_LONG_AGO_SWEEPS = 1000
# How much of the power against range is kept from sweep to sweep, and how far a tag may be from its peak.
PROFILE_MEMORY, TAGS_WITHIN_M = 0.75, 5.0
# How far the tone within a chirp may be off, as a share of the chirp rate.
TONE_ERROR = 0.1
# What motion can do to the tags' frequencies, and how well each is measured.
SPEED_SIGMA_M_S, TURN_SIGMA_RAD_S, FREQUENCY_SIGMA_HZ = 10.0, 3.0, 0.25


class ClockFromTones:
    """Tells the tag clock from motion: motion is linear in a tag's place, the clock in its shift."""

    def __init__(self, rig: Rig) -> None:
        self._hz_per_ppm = rig.shifts_hz * 1e-6
        motion_m_s = np.c_[np.full(len(rig.tags), SPEED_SIGMA_M_S), TURN_SIGMA_RAD_S * rig.tag_positions_m]
        motion_hz = motion_m_s / rig.carrier_m_per_cycle[:, None]
        self._cov_hz2 = motion_hz @ motion_hz.T + FREQUENCY_SIGMA_HZ**2 * np.eye(len(rig.tags))
        self._weights: dict[bytes, np.ndarray] = {}

    def __call__(self, frequency_hz: np.ndarray) -> tuple[float, float]:
        """The clock's error [ppm] and its variance, from the tags whose frequency is not NaN."""
        heard = np.isfinite(frequency_hz)
        if heard.tobytes() not in self._weights:
            cov_hz2 = self._cov_hz2[np.ix_(heard, heard)]
            self._weights[heard.tobytes()] = np.linalg.solve(cov_hz2, self._hz_per_ppm[heard])
        weights = self._weights[heard.tobytes()]
        variance = 1 / (weights @ self._hz_per_ppm[heard] + 20.0**-2)
        return float(variance * weights @ frequency_hz[heard]), float(variance)


class DopplerRemover:
    """Searches frequency and range together, since hopping mixes the two, and applies the calibration."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        carriers_hz = rig.chirp_carriers_hz
        self._times_s = rig.chirp_middles_s - rig.chirp_middles_s.mean()
        self._stretch = carriers_hz / carriers_hz.mean() - 1
        self._hz_per_ppm = rig.shifts_hz * 1e-6
        self._clock = ClockFromTones(rig)
        self._ranges_m = np.arange(-3.0, MAX_RANGE_M, LIGHT_M_S / (10 * np.ptp(carriers_hz)))
        # Delay lowers the tone within a chirp but not the turning from chirp to chirp. Tying the two
        # together also tells a range from its wraps.
        self._delay_hz = 2 * self._ranges_m / LIGHT_M_S * rig.chirp.bandwidth_hz / rig.chirp.duration_s
        self._errors_hz = np.linspace(-1, 1, 9) * TONE_ERROR / rig.chirp.slot_s
        cycles = np.add.outer(self._delay_hz, self._errors_hz)[..., None] * self._times_s
        cycles -= np.outer(2 * self._ranges_m / LIGHT_M_S, carriers_hz)[:, None]
        self._trials = np.exp(-2j * np.pi * cycles).reshape(-1, len(carriers_hz)).astype(np.complex64)
        self._correction = calibration_phasors(rig)
        # A slow chirp hardly tells a range from its wraps. A tie then goes to the nearer.
        self._nearer = np.exp(-self._ranges_m / 700)
        self._focus = Focus(rig)
        self._profile, self._index = np.zeros(len(self._ranges_m)), -1

    def __call__(self, chirps: ChirpValues) -> Phases:
        if chirps.values.shape != (len(self._hz_per_ppm), *self._correction.shape):
            raise InputError("the chirp values were made with another rig: give every node the same one")
        chirps = without_deaf_antennas(chirps)
        values = chirps.values * self._correction
        tags, count, antennas = values.shape
        steady = values * np.exp(-2j * np.pi * np.outer(chirps.tone_hz, self._times_s))[..., None]
        sums = self._trials @ steady.transpose(1, 2, 0).reshape(count, -1).astype(np.complex64)
        power = (sums.real**2 + sums.imag**2).T.reshape(antennas, tags, len(self._ranges_m), -1).sum(axis=0)
        sweeps = chirps.index - self._index if chirps.index > self._index else _LONG_AGO_SWEEPS
        self._index = chirps.index
        best, range_m = self._best_ranges(power.max(axis=2), sweeps)
        error_hz = np.interp(
            peak_position(power[np.arange(tags), best]), np.arange(len(self._errors_hz)), self._errors_hz
        )
        frequency_hz = chirps.tone_hz + self._delay_hz[best] + error_hz
        # Doppler grows with the carrier, and the clock's share does not. A dead tag must not skew this.
        strength = power.max(axis=(1, 2))
        clock_ppm, _ = self._clock(np.where(strength > 0.02 * strength.max(), frequency_hz, np.nan))
        doppler_hz = frequency_hz - clock_ppm * self._hz_per_ppm
        cycles = (frequency_hz[:, None] + np.outer(doppler_hz, self._stretch)) * self._times_s
        values = values * np.exp(-2j * np.pi * cycles)[..., None]
        values, cosines = self._focus(values, self._ranges_m[best], range_m, sweeps)
        return Phases(chirps.t_s, values, frequency_hz, self._ranges_m[best], chirps, cosines)

    def _best_ranges(self, power: np.ndarray, sweeps: int) -> tuple[np.ndarray, float]:
        """Each tag's peak near the range that all tags, and the last few sweeps, agree on; and that range.

        Alone, a tag in a fade often takes a reflection or a sidelobe.
        """
        self._profile = PROFILE_MEMORY**sweeps * self._profile + power.sum(axis=0)
        peak = peak_position(self._profile[None] * self._nearer)[0]
        range_m = float(np.interp(peak, np.arange(len(self._ranges_m)), self._ranges_m))
        return (power * (np.abs(self._ranges_m - range_m) < TAGS_WITHIN_M)).argmax(axis=1), range_m


def calibration_phasors(rig: Rig) -> np.ndarray:
    """(chirps, antennas) factors that undo the receiver's static errors."""
    if rig.calibration is None:
        return np.ones((len(rig.chirp_carriers_hz), len(rig.rx_antennas_m)), complex)
    channel_of_chirp = np.repeat(rig.hopping.order, len(rig.hopping.carrier_offsets_hz))
    excess_rad = np.radians(rig.calibration.phase_deg)[channel_of_chirp]
    offset_rad = 4 * np.pi * rig.calibration.range_offset_m / LIGHT_M_S * rig.chirp_carriers_hz
    return np.exp(1j * (offset_rad[:, None] - excess_rad))
