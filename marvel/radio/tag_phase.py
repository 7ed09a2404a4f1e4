"""From spectra to one complex value per tag, chirp and antenna, referred to the leak."""

from collections.abc import Sequence

import numpy as np

from marvel.constants import LIGHT_M_S
from marvel.errors import InputError
from marvel.messages import ChirpValues, Spectra
from marvel.radio.peaks import peak_position, read_at
from marvel.rig import Rig

# A leak weaker than this over the noise is no phase reference: the antenna or the transmitter is out.
MIN_LEAK_SNR = 100.0
# A chirp whose noise is this far above its antenna's usual was hit by another transmitter.
BURST_NOISE_RATIO = 3.0


class LeakReference:
    """Divides each tag by the leak, which removes the oscillators' phase and the radio's timing offset."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        leak_s = np.linalg.norm(rig.rx_antennas_m - rig.terminal.tx_antenna_m, axis=1) / LIGHT_M_S
        self._leak_path = np.exp(-2j * np.pi * np.outer(leak_s, rig.chirp_carriers_hz))
        self._leak_tone_hz = -leak_s.mean() * rig.chirp.bandwidth_hz / rig.chirp.duration_s
        self._slot_of_chirp = np.repeat(np.arange(rig.slots), len(rig.hopping.carrier_offsets_hz))
        self._cycles_per_slot = (rig.shifts_hz * rig.chirp.slot_s) % 1

    def __call__(self, parts: Sequence[Spectra]) -> ChirpValues:
        """`parts` are one sweep's spectra; an antenna that none of them holds counts as lost."""
        spectra, noise = self._gather(parts)
        usual = np.maximum(np.median(noise[..., 1:].reshape(len(noise), -1), axis=1), 1e-30)[:, None, None]
        # A disturbed chirp is left out. Scaled down, it would read as a notch, and a notch as more paths.
        # A very strong tag raises its own band's noise in every chirp, which is no burst.
        quiet = np.maximum(usual, np.median(noise, axis=1, keepdims=True))
        gain = (noise <= BURST_NOISE_RATIO * quiet) / usual**0.5
        gain[..., 0] = 1 / usual[..., 0] ** 0.5
        gain[noise.max(axis=-1) == 0] = 0
        gain[np.median(noise, axis=(1, 2)) == 0] = 0
        scaled = spectra * gain[..., None].astype(np.float32)
        peaks = peak_position((scaled.real**2 + scaled.imag**2).sum(axis=(0, 1)))
        leak = read_at(spectra[:, :, 0], peaks[0]).astype(complex)
        heard = np.abs(leak) ** 2 > MIN_LEAK_SNR * usual[..., 0]
        reference = heard * np.exp(-1j * np.angle(leak)) * self._leak_path
        tags = np.stack([read_at(scaled[:, :, band], peaks[band]) for band in range(1, len(peaks))])
        # The kernel's mixers restart with every slot; the tags' oscillators run on.
        slots = parts[0].index * self._rig.slots + self._slot_of_chirp
        run_on = np.exp(-2j * np.pi * (np.outer(self._cycles_per_slot, slots) % 1))
        values = (tags * reference).transpose(0, 2, 1) * run_on[..., None]
        tone_hz = (peaks[1:] - peaks[0]) * parts[0].bin_hz + self._leak_tone_hz
        return ChirpValues(parts[0].t_s, parts[0].index, values, tone_hz)

    def _gather(self, parts: Sequence[Spectra]) -> tuple[np.ndarray, np.ndarray]:
        antennas, chirps = self._leak_path.shape
        shape = (antennas, chirps, 1 + len(self._rig.tags))
        spectra = np.zeros((*shape, parts[0].values.shape[-1]), np.complex64)
        noise = np.zeros(shape)
        for part in parts:
            if part.noise.shape[1:] != shape[1:] or max(part.antennas, default=0) >= antennas:
                raise InputError("the spectra were made with another rig: give every node the same one")
            spectra[list(part.antennas)], noise[list(part.antennas)] = part.values, part.noise
        return spectra, noise
