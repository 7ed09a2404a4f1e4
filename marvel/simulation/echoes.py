"""What reaches the antennas in one sweep, from geometry. Both IQ and chirp values are made from this."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from marvel.constants import LIGHT_M_S
from marvel.rig import Rig
from marvel.simulation.poses import Motion
from marvel.simulation.scenario import MAX_CLOCK_PPM, MAX_TIME_OFFSET_S, Scenario
from marvel.simulation.scene import Scene
from marvel.simulation.seeds import stream

# An echo changes slowly once the chirp and its tone are taken out, so five instants describe it.
# They run from -1 at the chirp's start to 1 at its end, and the weights average over it.
NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(5)
NODE_WEIGHTS = _GAUSS_WEIGHTS / 2

_CLOCK_WALK_PPM_SQRT_S = 0.005


@dataclass(frozen=True)
class Burst:
    """Another LoRa transmitter's packet."""

    frequency_hz: float
    slots: range


@dataclass(frozen=True)
class Echoes:
    """One sweep before noise. Amplitudes are in units of the noise's rms in a dechirped chirp."""

    index: int
    envelope: np.ndarray  # (tags, chirps, antennas, nodes): all paths, less the chirp, shift and tone
    tone_hz: np.ndarray  # (tags,) of the direct path
    leak: np.ndarray  # (chirps, antennas): of size 1, or 0 from a dead antenna
    slots_ok: np.ndarray  # (slots,)
    burst: Burst | None = None


def phasor(turns: np.ndarray) -> np.ndarray:
    """exp(j 2 pi turns). Whole turns go first, so that fast single precision is enough."""
    angle_rad = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    result = np.empty(angle_rad.shape, np.complex64)
    result.real, result.imag = np.cos(angle_rad), np.sin(angle_rad)
    return result


def leak_delay_s(rig: Rig) -> np.ndarray:
    return np.linalg.norm(rig.rx_antennas_m - rig.terminal.tx_antenna_m, axis=1) / LIGHT_M_S


def straight_leak(rig: Rig) -> np.ndarray:
    """(chirps, antennas): the transmitter heard directly, before the receiver's own errors."""
    return phasor(-np.outer(rig.chirp_carriers_hz, leak_delay_s(rig)))


class Channel:
    """The tags, the scene and the receiver's imperfections. Ask for sweeps in rising order."""

    def __init__(self, rig: Rig, scene: Scene, scenario: Scenario) -> None:
        self._rig, self._scene = rig, scene
        self._reflections_spread = scenario.reflections_spread
        self._rng = rng = stream(scenario.seed, "channel")
        offset_s, clock_ppm = rng.uniform(-1, 1, 2) * (MAX_TIME_OFFSET_S, MAX_CLOCK_PPM)
        self.time_offset_s = float(offset_s if scenario.time_offset_s is None else scenario.time_offset_s)
        self.clock_ppm = float(clock_ppm if scenario.tag_clock_ppm is None else scenario.tag_clock_ppm)
        self._clock_s, self._clock_at_s = 0.0, 0.0
        self._tag_turns = rng.random(len(rig.tags))

        channels, antennas = len(rig.hopping.channels_hz), len(rig.rx_antennas_m)
        errors = rng.normal(size=(channels, 1)) + rng.normal(size=antennas)
        self.leak_error_deg = scene.calibration_error_deg * errors  # e_fm
        chirp_channels = np.repeat(rig.hopping.order, len(rig.hopping.carrier_offsets_hz))
        self._leak = straight_leak(rig) * phasor(self.leak_error_deg[chirp_channels] / 360)

        ends_m = np.vstack([rig.terminal.tx_antenna_m, rig.rx_antennas_m])
        images_m = np.stack([ends_m, *(mirror.image(ends_m) for mirror in scene.mirrors)])
        self._images_m = images_m.reshape(-1, 3)  # by path, then the transmit and the receive antennas
        self._gains = np.array([1.0, *(mirror.gain for mirror in scene.mirrors)], np.complex64)
        self._tags_m, self._shifts_hz = rig.tag_positions_m, rig.shifts_hz
        self._node_s = NODES * rig.chirp.duration_s / 2
        self._times_s = np.add.outer(rig.chirp_middles_s, self._node_s)
        sent_hz = np.add.outer(rig.chirp_carriers_hz, NODES * rig.chirp.bandwidth_hz / 2)
        leg_shifts_hz = np.outer(np.r_[0.0, np.ones(antennas)], self._shifts_hz)
        self._turns_per_m = -np.add.outer(leg_shifts_hz, sent_hz) / LIGHT_M_S  # (legs, tags, chirps, nodes)

    def echoes(self, index: int, motion: Motion) -> Echoes:
        start_s = index * self._rig.sweep_s
        self._advance_clock(start_s)
        poses = motion((start_s + self.time_offset_s + self._times_s).ravel())
        tags_m = poses.position_m + (poses.rotation @ self._tags_m.T).transpose(2, 0, 1)
        lengths_m = cdist(self._images_m, tags_m.reshape(-1, 3))
        lengths_m = lengths_m.reshape(len(self._gains), *self._turns_per_m.shape)
        turns = (lengths_m + self._scene.extra_path_m) * self._turns_per_m
        paths = phasor(turns)
        if self._reflections_spread:
            paths *= lengths_m[0] / lengths_m
        legs = np.tensordot(self._gains, paths, axes=1)

        clock_turns = np.multiply.outer(
            self._shifts_hz, self._clock_s + 1e-6 * self.clock_ppm * self._times_s
        )
        direct_turns = turns[0, 0] + turns[0, 1:].mean(axis=0) + clock_turns
        tone_hz = (direct_turns[..., -1] - direct_turns[..., 0]).mean(axis=1) / np.ptp(self._node_s)
        tag_turns = clock_turns + (self._tag_turns[:, None] - np.outer(tone_hz, self._node_s))[:, None]
        sent = legs[0] * phasor(tag_turns) * self._scene.amplitude(lengths_m[0, 0])
        envelope = (sent * legs[1:]).transpose(1, 2, 0, 3)
        jitter = phasor(self._rng.normal(0, self._scene.jitter_deg / 360, (*envelope.shape[:3], 1)))
        return Echoes(index, envelope * jitter, tone_hz, self._leak, np.ones(self._rig.slots, bool))

    def _advance_clock(self, to_s: float) -> None:
        step_s = to_s - self._clock_at_s
        self._clock_s += 1e-6 * self.clock_ppm * step_s
        self._clock_at_s = to_s
        walked_ppm = self.clock_ppm + self._rng.normal() * _CLOCK_WALK_PPM_SQRT_S * abs(step_s) ** 0.5
        self.clock_ppm = min(max(walked_ppm, -MAX_CLOCK_PPM), MAX_CLOCK_PPM)
