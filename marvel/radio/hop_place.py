"""Which slot of the hop pattern the samples' first slot really is, from the tags.

Receivers that hop find the leak in the same place in every slot. In a wrong place the tags' phases often fit
no range, but with a Costas order they may fit a wrong one perfectly. What tells then is that delay also
lowers the tone within a chirp, by 0.4 Hz a metre, and does not change the turn from chirp to chirp.
"""

import numpy as np

from marvel.constants import LIGHT_M_S
from marvel.messages import ChirpValues
from marvel.radio.doppler import MAX_RANGE_M, calibration_phasors
from marvel.radio.peaks import peak_position
from marvel.radio.waveform import slope_hz_s
from marvel.rig import Rig

# The frequencies that are tried about the tone's own, in turns over a sweep.
_TURNS = np.linspace(-0.6, 0.6, 7)
# How far the two frequencies of one path differ, in the same unit, for reflections that lie close behind it.
_AGREEMENT_TURNS = 0.15
_MEMORY = 0.85


class HopPlace:
    """Scores every place over the last few sweeps that were shown to it."""

    def __init__(self, rig: Rig) -> None:
        carriers_hz, carriers = rig.chirp_carriers_hz, len(rig.hopping.carrier_offsets_hz)
        self._times_s = rig.chirp_middles_s - rig.chirp_middles_s.mean()
        ranges_m = np.arange(-3.0, MAX_RANGE_M, LIGHT_M_S / (12 * np.ptp(carriers_hz)))
        delays_s = 2 * ranges_m / LIGHT_M_S
        chirps = (np.arange(len(carriers_hz)) + carriers * np.arange(rig.slots)[:, None]) % len(carriers_hz)
        tones_hz = np.add.outer(delays_s * slope_hz_s(rig.chirp), _TURNS / rig.sweep_s)
        cycles = (
            tones_hz[..., None] * self._times_s - delays_s[:, None, None] * carriers_hz[chirps][:, None, None]
        )
        self._trials = np.exp(-2j * np.pi * cycles).astype(np.complex64)  # (places, ranges, turns, chirps)
        # A cable delays the tone as it does the phases, so the range's offset stays in.
        offset_s = 2 * rig.calibration.range_offset_m / LIGHT_M_S if rig.calibration else 0.0
        correction = calibration_phasors(rig) * np.exp(-2j * np.pi * offset_s * carriers_hz)[:, None]
        self._correction = correction[chirps][:, None, None]
        # A spectrum's slope over its value, for a tone that is one turn a sweep higher.
        self._slope_per_turn = (np.pi * rig.chirp.duration_s) ** 2 / 3 / rig.sweep_s
        self._tone_variance = rig.sweep_s / (2 * self._slope_per_turn)  # in turns, at a power of 1
        # A slow chirp hardly tells a range from its mirror. A tie then goes to the nearer.
        self._nearer = np.exp(-ranges_m / 2000)
        self.forget()

    def forget(self) -> None:
        self.scores = np.zeros(len(self._trials))  # about the share of the tags' power that each explains
        self._sums = np.zeros((2, *self._trials.shape[:3]))
        self._weight = self._variance = 0.0

    def add(self, chirps: ChirpValues, slopes: np.ndarray) -> bool:
        """`slopes` are the values' changes per hertz along the spectrum. Returns whether tags were heard."""
        present = np.count_nonzero(chirps.values, axis=1)
        places, count = len(self._trials), len(self._times_s)
        if 2 * present.max() <= count:
            return False
        steady = np.stack([chirps.values, slopes / self._slope_per_turn])
        steady = steady * np.exp(-2j * np.pi * np.outer(chirps.tone_hz, self._times_s))[..., None]
        values = (steady * self._correction).transpose(1, 0, 3, 2, 4).reshape(2, places, count, -1)
        beams = (self._trials.reshape(places, -1, count) @ values.astype(np.complex64)).view(np.float32)
        # Each trial's power, and that times how far its own tone is above the tags' mean.
        sums = np.einsum("ptn,kptn->kpt", beams[0], beams).reshape(self._sums.shape) / present.max()
        noise = np.count_nonzero(present)
        if sums[0].max() < noise + 10 * np.sqrt(noise):
            return False
        total = (np.abs(chirps.values) ** 2).sum()
        self._sums = _MEMORY * self._sums + sums / total
        self._weight = _MEMORY * self._weight + 1
        self._variance = _MEMORY**2 * self._variance + self._tone_variance / sums[0].max()
        self.scores = self._score()
        return True

    def move(self, place: int) -> None:
        """The slots are numbered afresh, so that this place becomes 0."""
        self.scores, self._sums = np.roll(self.scores, -place), np.roll(self._sums, -place, axis=1)

    def _score(self) -> np.ndarray:
        """The best of each place's peaks in range: its power, less so the more its two frequencies differ."""
        power, pulled = self._sums.reshape(2, -1, len(_TURNS))
        rows, best = np.arange(len(power)), power.argmax(axis=1)
        log_power, within = np.log(power + 1e-30), pulled[rows, best] / (power[rows, best] + 1e-30)
        position = peak_position(log_power)
        differences = np.interp(position, np.arange(len(_TURNS)), _TURNS) - within
        heights = log_power[rows, best] + (position - best) * np.gradient(log_power, axis=1)[rows, best] / 2
        # Hopping couples range to frequency, so the difference must be read at the very peak.
        heights, differences = (each.reshape(len(self.scores), -1) for each in (heights, differences))
        before, middle, after = heights[:, :-2], heights[:, 1:-1], heights[:, 2:]
        is_peak = (middle >= before) & (middle >= after)
        past = is_peak * (after - before) / (2 * np.maximum(2 * middle - before - after, 1e-9))
        differences = differences[:, 1:-1] + past * (differences[:, 2:] - differences[:, :-2]) / 2
        variance = _AGREEMENT_TURNS**2 + 4 * self._variance / self._weight**2
        agreed = np.exp(middle + past * (after - before) / 4 - differences**2 / (2 * variance))
        return (agreed * is_peak * self._nearer[1:-1]).max(axis=1) / self._weight
