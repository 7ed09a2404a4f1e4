"""The long route: raw 16-bit samples, as the receiver's converters would give them."""

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from marvel.errors import InputError
from marvel.messages import IqSweep
from marvel.rig import Rig
from marvel.simulation.echoes import NODES, Burst, Echoes, leak_delay_s, phasor
from marvel.simulation.faults import BURST_POWER

_NOISE_RMS = 24.0  # of a complex sample, in steps of the converter
_LEAK_OVER_NOISE = 10 ** (50 / 20)
_DC_RMS = 30.0
_SEGMENT = 256  # samples over which an echo is held still; it turns by a degree or so
_NOISE_POOL_SLOTS = 24
_MAX_SWEEP_BYTES = 5e8
_BURST_BANDWIDTH_HZ = 125e3
_BURST_SYMBOL_S = 2**9 / _BURST_BANDWIDTH_HZ


def _baseband_hz(rig: Rig) -> np.ndarray:
    """(carriers, 1 + tags): where the leak and each tag lie in a receive channel."""
    shifts_hz = np.r_[0.0, rig.shifts_hz] - rig.hopping.rx_offset_hz
    return np.add.outer(rig.hopping.carrier_offsets_hz, shifts_hz)


def sample_rate_hz(rig: Rig) -> float:
    """6.25 MS/s, doubled until the rig's leak and tags fit."""
    span_hz = 2 * np.abs(_baseband_hz(rig)).max() + rig.chirp.bandwidth_hz
    return 6.25e6 * 2 ** max(0.0, float(np.ceil(np.log2(span_hz / 6.25e6))))


def sweep_bytes(rig: Rig) -> int:
    return 4 * round(rig.chirp.slot_s * sample_rate_hz(rig)) * rig.slots * len(rig.rx_antennas_m)


class IqSynthesiser:
    """Each segment of a chirp is a small matrix product: fixed waveforms times the echoes' values."""

    def __init__(self, rig: Rig, rng: np.random.Generator) -> None:
        self._rig, self._rng = rig, rng
        self._rate_hz = sample_rate_hz(rig)
        self._antennas = len(rig.rx_antennas_m)
        self._slot_samples = round(rig.chirp.slot_s * self._rate_hz)
        self._chirp_samples = round(rig.chirp.duration_s * self._rate_hz)
        if sweep_bytes(rig) > _MAX_SWEEP_BYTES:
            raise InputError("one sweep of this rig is too many samples: shorten chirp.slot_s or the order")
        segments = -(-self._chirp_samples // _SEGMENT)
        u_s = np.arange(segments * _SEGMENT) / self._rate_hz
        chirp_turns = rig.chirp.bandwidth_hz * u_s * (u_s / (2 * rig.chirp.duration_s) - 0.5)
        waveforms = phasor(chirp_turns[:, None] + np.outer(u_s, _baseband_hz(rig)))
        self._waveforms = waveforms.view(np.float32).reshape(segments, _SEGMENT, -1)
        self._from_middle_s = u_s.reshape(segments, _SEGMENT).mean(axis=1) - rig.chirp.duration_s / 2
        swept_hz = self._from_middle_s * rig.chirp.bandwidth_hz / rig.chirp.duration_s
        self._leak_tones = phasor(-np.outer(leak_delay_s(rig), swept_hz)) * (_NOISE_RMS * _LEAK_OVER_NOISE)
        places = self._from_middle_s / (rig.chirp.duration_s / 2)
        self._nodes_to_segments = BarycentricInterpolator(NODES, np.eye(len(NODES)), rng=0)(places).T

        # Fresh Gaussian noise would cost more than all the rest, so slots read a pool at random offsets.
        pool_shape = (_NOISE_POOL_SLOTS * self._slot_samples, self._antennas, 2)
        noise = rng.standard_normal(pool_shape, np.float32) * np.float32(_NOISE_RMS / np.sqrt(2))
        dc = rng.normal(0, _DC_RMS / np.sqrt(2), (self._antennas, 2)).astype(np.float32)
        self._noise_pool = noise + dc
        self._signal = np.empty((segments, _SEGMENT, 2 * self._antennas), np.float32)
        self._slot = np.empty((self._slot_samples, self._antennas, 2), np.float32)

    def sweep(self, echoes: Echoes) -> IqSweep:
        samples = np.empty((self._rig.slots, *self._slot.shape), np.int16)
        samples[~echoes.slots_ok] = 0
        weights = self._weights(echoes)
        chirp = self._signal.reshape(-1, self._antennas, 2)[: self._chirp_samples]
        for slot in np.flatnonzero(echoes.slots_ok):
            np.matmul(self._waveforms, weights[slot], out=self._signal)
            first = self._rng.integers(len(self._noise_pool) - self._slot_samples)
            noise = self._noise_pool[first : first + self._slot_samples]
            np.add(chirp, noise[: len(chirp)], out=self._slot[: len(chirp)])
            self._slot[len(chirp) :] = noise[len(chirp) :]
            if echoes.burst and slot in echoes.burst.slots:
                self._add_burst(echoes.burst, int(slot))
            samples[slot] = np.rint(self._slot, out=self._slot)
        t_s = self._rig.sweep_end_s(echoes.index)
        return IqSweep(t_s, echoes.index, self._rate_hz, samples, echoes.slots_ok)

    def _weights(self, echoes: Echoes) -> np.ndarray:
        """(slots, segments, 2 * waveforms, 2 * antennas): complex factors written as real matrices."""
        rig, carriers = self._rig, len(self._rig.hopping.carrier_offsets_hz)
        starts_s = (echoes.index * rig.slots + np.repeat(np.arange(rig.slots), carriers)) * rig.chirp.slot_s
        shifted = phasor(np.outer(rig.shifts_hz, starts_s))[:, :, None, None]
        at_nodes = echoes.envelope * shifted * (_NOISE_RMS / np.sqrt(self._chirp_samples))
        tones = phasor(np.outer(echoes.tone_hz, self._from_middle_s))
        tags = (at_nodes @ self._nodes_to_segments).astype(np.complex64) * tones[:, None, None]
        leak = echoes.leak[..., None] * self._leak_tones
        values = np.concatenate([leak[None] / carriers, tags])
        values = values.reshape(len(values), rig.slots, carriers, self._antennas, -1)
        values *= phasor(self._rng.random((rig.slots, 1, self._antennas, 1)))  # the oscillators
        values = values.transpose(1, 4, 2, 0, 3)
        rows = np.empty((*values.shape[:-1], 2, self._antennas), np.complex64)
        rows[..., 0, :], rows[..., 1, :] = values, 1j * values
        return rows.view(np.float32).reshape(*values.shape[:2], -1, 2 * self._antennas)

    def _add_burst(self, burst: Burst, slot: int) -> None:
        hopping = self._rig.hopping
        offset_hz = burst.frequency_hz - hopping.channels_hz[hopping.order[slot]] - hopping.rx_offset_hz
        if abs(offset_hz) > self._rate_hz / 2:
            return
        u_s = np.arange(self._slot_samples) / self._rate_hz
        within = (u_s / _BURST_SYMBOL_S + self._rng.random()) % 1
        turns = _BURST_BANDWIDTH_HZ * _BURST_SYMBOL_S * within * (within - 1) / 2 + offset_hz * u_s
        gains = phasor(self._rng.random(self._antennas)) * np.float32(_NOISE_RMS * np.sqrt(BURST_POWER))
        self._slot += np.outer(phasor(turns), gains).view(np.float32).reshape(self._slot.shape)
