"""Dechirp and FFT, written once for NumPy and CuPy.

Only a kilohertz around each tag matters, so a full FFT would be nearly all waste. One matrix product
dechirps, mixes every band to zero and sums the samples in blocks; a small FFT of the blocks follows.
"""

import numpy as np

from marvel.errors import InputError
from marvel.messages import ChannelSweep, Spectra
from marvel.radio.backend import Backend
from marvel.rig import Chirp, Rig

OVERSAMPLING = 8
# A fourth difference of the block sums all but cancels a tone near zero, and has this gain for noise.
_DIFFERENCE_ORDER, _DIFFERENCE_GAIN = 4, 70


class DechirpKernel:
    """Spectra of up-chirps within `span_bins` of a full FFT's bins either side of each of `bands_hz`."""

    def __init__(
        self, chirp: Chirp, sample_rate_hz: float, bands_hz: np.ndarray, backend: Backend, span_bins: int = 8
    ) -> None:
        self._backend = backend
        self._blocks = 8 * span_bins
        self._block_length = round(chirp.duration_s * sample_rate_hz) // self._blocks
        self._span = span_bins * OVERSAMPLING
        u_s = np.arange(self._blocks * self._block_length).reshape(self._blocks, -1) / sample_rate_hz
        cycles = chirp.bandwidth_hz * u_s * (u_s / (2 * chirp.duration_s) - 0.5)
        mixers = np.exp(-2j * np.pi * (cycles[..., None] + u_s[..., None] * bands_hz))
        # Least squares within each block, or the leak, some 70 dB up, would spill into the tags' bands.
        mixers = mixers @ np.linalg.inv(mixers.conj().mT @ mixers) * self._block_length
        # The last column is the plain mean, which measures the receiver's DC offset.
        mixers = np.concatenate([mixers, np.full((*u_s.shape, 1), 1 / u_s.size)], axis=-1)
        # As a real product, the samples need no conversion to complex: rows are I, Q; columns re, im.
        from_i = np.concatenate([mixers.real, mixers.imag], axis=-1)
        from_q = np.concatenate([-mixers.imag, mixers.real], axis=-1)
        table = np.stack([from_i, from_q], axis=2).reshape(self._blocks, 2 * self._block_length, -1)
        self._table = backend.upload(table.astype(np.float32))
        self._dc_response = backend.upload(mixers[..., :-1].sum(axis=1).T.astype(np.complex64))
        self.bin_hz = sample_rate_hz / (u_s.size * OVERSAMPLING)
        bins_hz = np.arange(-self._span, self._span + 1) * self.bin_hz
        to_middle = np.exp(2j * np.pi * bins_hz * (chirp.duration_s / 2 - u_s[0].mean()))
        self._to_middle = backend.upload(to_middle.astype(np.complex64))

    def __call__(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From (chirps, samples, 2) to spectra (chirps, bands, bins) and noise power (chirps, bands)."""
        xp = self._backend.xp
        used = self._backend.upload(samples)[:, : self._blocks * self._block_length, :]
        blocks = xp.reshape(xp.astype(used, xp.float32), (samples.shape[0], self._blocks, -1))
        parts = xp.permute_dims(xp.permute_dims(blocks, (1, 0, 2)) @ self._table, (1, 2, 0))
        parts = xp.astype(parts, xp.complex64)
        columns = parts.shape[1] // 2
        sums = parts[:, :columns, :] + 1j * parts[:, columns:, :]
        sums = sums[:, :-1, :] - xp.sum(sums[:, -1:, :], axis=-1, keepdims=True) * self._dc_response
        whole = xp.fft.fft(sums, n=self._blocks * OVERSAMPLING)
        near = xp.concat([whole[..., -self._span :], whole[..., : self._span + 1]], axis=-1)
        rough = xp.abs(xp.diff(sums, n=_DIFFERENCE_ORDER, axis=-1)) ** 2
        noise = xp.mean(rough, axis=-1, keepdims=True) * (self._blocks / _DIFFERENCE_GAIN)
        both = xp.concat([near * self._to_middle, xp.astype(noise, xp.complex64)], axis=-1)
        result = self._backend.download(both)
        return result[..., :-1], result[..., -1].real


class Dechirper:
    """The spectra of the leak and the tags, for any rig and sample rate."""

    def __init__(self, rig: Rig, backend: Backend) -> None:
        self._rig = rig
        self._backend = backend
        shifts_hz = np.append(0.0, rig.shifts_hz) - rig.hopping.rx_offset_hz
        self._bands_hz = np.add.outer(rig.hopping.carrier_offsets_hz, shifts_hz).ravel()
        self._kernels: dict[float, DechirpKernel] = {}

    def __call__(self, sweep: ChannelSweep) -> Spectra:
        kernel = self._kernel(sweep.sample_rate_hz)
        antennas, slots, length, _ = sweep.samples.shape
        with np.errstate(all="ignore"):
            values, noise = kernel(sweep.samples.reshape(antennas * slots, length, 2))
        # A float recording can hold NaN or infinity; such a chirp is as good as lost.
        lost = ~(np.tile(sweep.slots_ok, antennas) & np.isfinite(noise).all(axis=-1))
        values[lost], noise[lost] = 0, 0
        shape = (antennas, len(self._rig.chirp_carriers_hz), 1 + len(self._rig.tags))
        values = values.reshape(*shape, values.shape[-1])
        return Spectra(sweep.t_s, sweep.index, sweep.antennas, kernel.bin_hz, values, noise.reshape(shape))

    def _kernel(self, sample_rate_hz: float) -> DechirpKernel:
        if sample_rate_hz not in self._kernels:
            needed_hz = 2 * np.abs(self._bands_hz).max() + self._rig.chirp.bandwidth_hz
            if sample_rate_hz < needed_hz:
                raise InputError(
                    f"the radio samples at {sample_rate_hz:g} Hz, but the rig's leak and tags need "
                    f"{needed_hz:g} Hz: raise the sample rate, or check rx_offset_hz and shift_hz"
                )
            kernel = DechirpKernel(self._rig.chirp, sample_rate_hz, self._bands_hz, self._backend)
            self._kernels[sample_rate_hz] = kernel
        return self._kernels[sample_rate_hz]
