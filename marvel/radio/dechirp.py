"""Dechirp and Fourier transform, written once for NumPy and CuPy.

Only a kilohertz around each tag matters, so a full FFT would be nearly all waste. The dechirped samples
are mixed to zero and summed in blocks, and only the bins near zero are computed from the blocks.
"""

from typing import Any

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
        def table(values: np.ndarray) -> Any:
            return backend.upload(np.ascontiguousarray(values, np.complex64))

        self._backend = backend
        blocks = 8 * span_bins
        length = round(chirp.duration_s * sample_rate_hz) // blocks
        u_s = np.arange(blocks * length).reshape(blocks, length) / sample_rate_hz
        down = np.exp(-2j * np.pi * chirp.bandwidth_hz * u_s * (u_s / (2 * chirp.duration_s) - 0.5))
        mixers = np.exp(-2j * np.pi * np.outer(u_s[0], bands_hz))
        # Least squares within each block, or the leak, some 70 dB up, would spill into the tags' bands.
        mixers = mixers @ np.linalg.inv(mixers.conj().T @ mixers) * length
        # Mixers that repeat, as round shifts make them, let the periods be summed first, for all bands.
        period = _common_period(bands_hz / sample_rate_hz, length)
        self._down, self._mixers = table(down), table(mixers[:period])
        self._fold = table(np.ones((1, length // period)))
        self._sum_blocks, self._sum_samples = table(np.ones((1, blocks))), table(np.ones((length, 1)))
        self._dc_response = table(down @ mixers / u_s.size)
        self._to_block = table(np.exp(-2j * np.pi * np.outer(u_s[:, 0], bands_hz)))

        self.bin_hz = sample_rate_hz / (u_s.size * OVERSAMPLING)
        bins_hz = np.arange(-span_bins * OVERSAMPLING, span_bins * OVERSAMPLING + 1) * self.bin_hz
        from_middle_s = u_s.mean(axis=1) - chirp.duration_s / 2
        # As a product, these few bins cost a fraction of the FFT that holds them.
        self._transform = table(np.exp(-2j * np.pi * np.outer(from_middle_s, bins_hz)))
        differences = np.diff(np.eye(blocks), _DIFFERENCE_ORDER)
        self._roughness = table(differences * np.sqrt(blocks / _DIFFERENCE_GAIN / differences.shape[1]))

    def __call__(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From (chirps, samples, 2) to spectra (chirps, bands, bins) and noise power (chirps, bands)."""
        xp, (blocks, bands) = self._backend.xp, self._to_block.shape
        periods, period = self._fold.shape[1], self._mixers.shape[0]
        used = self._backend.upload(samples)[:, : blocks * periods * period, :]
        signal = xp.reshape(self._backend.to_complex(used), (-1, *self._down.shape))
        dc = self._sum_blocks @ signal @ self._sum_samples
        signal *= self._down
        if periods > 1:
            signal = self._fold @ xp.reshape(signal, (-1, periods, period))
        sums = xp.reshape(xp.reshape(signal, (-1, period)) @ self._mixers, (-1, blocks, bands))
        sums = (sums - dc * self._dc_response) * self._to_block
        sums = xp.reshape(xp.permute_dims(sums, (0, 2, 1)), (-1, blocks))
        rough = sums @ self._roughness
        noise = xp.sum(rough * xp.conj(rough), axis=1, keepdims=True)
        result = self._backend.download(xp.concat([sums @ self._transform, noise], axis=1))
        result = result.reshape(-1, bands, result.shape[1])
        return result[..., :-1], result[..., -1].real


def _common_period(cycles_per_sample: np.ndarray, length: int) -> int:
    """The fewest samples that divide `length` and hold whole cycles of every band; failing that, `length`."""
    periods = np.array([period for period in range(1, length + 1) if length % period == 0])
    cycles = np.outer(periods, cycles_per_sample)
    return int(periods[(np.abs(cycles - cycles.round()) < 1e-12).all(axis=1)].min(initial=length))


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
