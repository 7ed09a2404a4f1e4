"""Range from the multipath profile: an inverse Fourier transform over the channels, and a threshold."""

import numpy as np

from marvel.constants import LIGHT_M_S
from marvel.radio.peaks import peak_position

THRESHOLD = 0.45  # of the profile's highest power
LOOK_BACK_M = 15.0  # farther ahead of the strongest path, a peak is more likely a late path's wrap
_STEP_M = 0.25


class RangeProfile:
    """The transform is a matrix, not an FFT, so that channels may come in any order and spacing."""

    def __init__(self, carriers_hz: np.ndarray) -> None:
        self._rad_per_m = 4 * np.pi * (carriers_hz - carriers_hz.mean()) / LIGHT_M_S
        reach_m = min(LIGHT_M_S / (4 * np.diff(np.unique(carriers_hz)).min()), 35.0)
        self._offsets_m = np.arange(-reach_m, reach_m, _STEP_M)
        self._transform = np.exp(1j * np.outer(self._offsets_m, self._rad_per_m))

    def __call__(self, values: np.ndarray, near_m: float) -> np.ndarray:
        """Each tag's earliest strong path, from (tags, chirps, antennas). `near_m` picks the wrap."""
        centred = values * np.exp(1j * near_m * self._rad_per_m)[:, None]
        power = np.sum(np.abs(self._transform @ centred) ** 2, axis=2)
        inner = power[:, 1:-1]
        peaks = (inner >= power[:, :-2]) & (inner >= power[:, 2:])
        peaks &= inner >= THRESHOLD * inner.max(axis=1, keepdims=True)
        peaks &= self._offsets_m[1:-1] > self._offsets_m[power.argmax(axis=1), None] - LOOK_BACK_M
        first = peaks.argmax(axis=1)
        around = np.take_along_axis(power, first[:, None] + np.arange(3), axis=1)
        return near_m + self._offsets_m[0] + (first + peak_position(around)) * _STEP_M
