"""Which slot of the hop pattern the samples' first slot really is.

Receivers that hop find the leak in the same place in every slot, so only the tags can tell. In a wrong place
their phases fit no range, or fit one that the tone within a chirp contradicts.
"""

import numpy as np

from marvel.constants import LIGHT_M_S
from marvel.messages import ChirpValues
from marvel.radio.doppler import MAX_RANGE_M, calibration_phasors
from marvel.radio.waveform import slope_hz_s
from marvel.rig import Rig

# How far reflections pull the tone within a chirp, in turns over a sweep; and the weight of each pull.
_TONE_TURNS = np.array([-0.2, -0.1, 0.0, 0.1, 0.2])
_TONE_WEIGHTS = 1 - 2.5 * _TONE_TURNS**2
_MEMORY = 0.8


class HopPlace:
    """Weighs every place over the last few sweeps that were shown to it."""

    def __init__(self, rig: Rig) -> None:
        carriers_hz, carriers = rig.chirp_carriers_hz, len(rig.hopping.carrier_offsets_hz)
        self._times_s = rig.chirp_middles_s - rig.chirp_middles_s.mean()
        ranges_m = np.arange(-3.0, MAX_RANGE_M, LIGHT_M_S / (10 * np.ptp(carriers_hz)))
        delays_s = 2 * ranges_m / LIGHT_M_S
        self._chirps = (np.arange(len(carriers_hz)) + carriers * np.arange(rig.slots)[:, None]) % len(
            carriers_hz
        )
        tones_hz = np.add.outer(delays_s * slope_hz_s(rig.chirp), _TONE_TURNS / rig.sweep_s)
        cycles = tones_hz[..., None] * self._times_s
        cycles = cycles - delays_s[:, None, None] * carriers_hz[self._chirps][:, None, None]
        self._trials = np.exp(-2j * np.pi * cycles).astype(np.complex64)  # (places, ranges, tones, chirps)
        self._correction = calibration_phasors(rig)[self._chirps]
        # A slow chirp hardly tells a range from its mirror. A tie then goes to the nearer.
        self._nearer = np.exp(-ranges_m / 2000)
        self._last = self._scores = np.zeros(rig.slots)

    def add(self, chirps: ChirpValues) -> bool:
        """Whether the tags were heard."""
        tags, count, antennas = chirps.values.shape
        steady = chirps.values * np.exp(-2j * np.pi * np.outer(chirps.tone_hz, self._times_s))[..., None]
        values = (steady * self._correction[:, None]).transpose(0, 2, 3, 1).astype(np.complex64)
        sums = self._trials.reshape(len(values), -1, count) @ values.reshape(len(values), count, -1)
        power = (sums.real**2 + sums.imag**2).reshape(*self._trials.shape[:3], antennas, tags)
        present = np.count_nonzero(chirps.values, axis=1)
        power = (power.sum(axis=3) * _TONE_WEIGHTS[:, None]).max(axis=2).sum(axis=2) / max(present.max(), 1)
        power = (power * self._nearer).max(axis=1)
        noise = np.count_nonzero(present)
        if 2 * present.max() <= count or power.max() < noise + 10 * np.sqrt(noise):
            return False
        scores = power / (np.abs(steady) ** 2).sum()
        self._last, self._scores = scores, _MEMORY * self._scores + scores
        return True

    @property
    def best(self) -> int:
        return int(self._scores.argmax())

    @property
    def second(self) -> int:
        return int(np.argsort(self._scores)[-2])

    def beats(self, place: int, ratio: float, lead: float) -> bool:
        """Whether the best place explains `ratio` times as much of the tags' power as this one.

        It must also be ahead by `lead`, in which all the power of one sweep counts as 1.
        """
        best, other = self._scores.max(), self._scores[place]
        return bool(best > ratio * other and best > other + lead)

    def last_contradicts(self, ratio: float) -> bool:
        return bool(self._last.max() > ratio * self._last[0])

    def keep_last(self) -> None:
        self._scores = self._last

    def move(self, place: int) -> None:
        """The slots are numbered afresh, so that this place becomes 0."""
        self._scores = np.roll(self._scores, -place)

    def forget(self) -> None:
        self._scores = 0 * self._scores
