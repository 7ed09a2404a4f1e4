"""Super-resolution angle from the phase-only matrix: MUSIC over angle and delay, after SpotFi."""

import numpy as np

from marvel.constants import LIGHT_M_S
from marvel.radio.peaks import peak_position
from marvel.rig import Rig

BAND_SHARE = 0.9  # of the channels in each smoothing window
PATH_THRESHOLD = 0.1  # an eigenvalue this far below the largest is noise
_ANGLES_RAD = np.radians(np.arange(-89.0, 89.5, 1.0))
_DELAYS_M = np.arange(-2.0, 2.1, 1.0)  # searched around the direct path's range


class Music:
    """Smooths over channels only, which keeps the whole aperture and suits any level array."""

    def __init__(self, rig: Rig) -> None:
        heights_m = rig.rx_antennas_m[:, 2]
        level = np.abs(heights_m - np.median(heights_m)) < 0.01
        self._antennas = np.flatnonzero(level) if level.sum() > 1 else np.arange(len(level))
        carriers_hz, self._chirps = np.unique(rig.chirp_carriers_hz, return_index=True)
        even = np.ptp(np.diff(carriers_hz)) < 1e3
        width = max(2, round(BAND_SHARE * len(carriers_hz))) if even else len(carriers_hz)
        self._windows = np.add.outer(np.arange(len(carriers_hz) - width + 1), np.arange(width))
        self._rad_per_m = 4 * np.pi * (carriers_hz - carriers_hz.mean()) / LIGHT_M_S
        self._delays = np.exp(1j * np.outer(_DELAYS_M, self._rad_per_m[:width]))
        directions = np.stack([np.cos(_ANGLES_RAD), np.sin(_ANGLES_RAD)])
        nearer_m = rig.rx_antennas_m[self._antennas, :2] @ directions
        back_hz = carriers_hz.mean() + rig.shifts_hz
        self._steering = np.exp(-2j * np.pi / LIGHT_M_S * np.multiply.outer(back_hz, nearer_m))

    def __call__(self, phases: np.ndarray, range_m: np.ndarray) -> np.ndarray:
        """Each tag's angle, from unit phasors (tags, chirps, antennas) and its direct path's range."""
        centred = phases[:, self._chirps][..., self._antennas]
        centred = centred * np.exp(1j * np.outer(range_m, self._rad_per_m))[..., None]
        snapshots = centred[:, self._windows]
        _, strengths, basis = np.linalg.svd(snapshots.reshape(*snapshots.shape[:2], -1), full_matrices=False)
        is_path = strengths**2 >= PATH_THRESHOLD * strengths[:, :1] ** 2
        paths = (basis * is_path[..., None]).reshape(len(phases), -1, *snapshots.shape[2:])
        # The steering vector nearest the signal subspace is the one farthest from the noise subspace.
        nearness = np.sum(np.abs(self._delays @ paths @ self._steering[:, None]) ** 2, axis=1).max(axis=1)
        return np.interp(peak_position(nearness), np.arange(len(_ANGLES_RAD)), _ANGLES_RAD)
