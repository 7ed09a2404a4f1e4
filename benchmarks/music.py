"""The MUSIC of pyargus and of doa-py, set up to find a tag's angle in one sweep."""

from collections.abc import Callable
from types import SimpleNamespace

import numpy as np
from doa_py.algorithm import music
from numpy.lib.stride_tricks import sliding_window_view
from pyargus import directionEstimation
from scipy.ndimage import minimum_filter

from marvel.constants import LIGHT_M_S
from marvel.radio.angle_search import DIRECT_SHARE, MAX_LEAD_M, STEP_DEG
from marvel.radio.peaks import peak_position
from marvel.rig import Rig

SUBARRAY = (6, 2)  # channels and antennas, for smoothing as in SpotFi
Library = Callable[[np.ndarray, np.ndarray, int], np.ndarray]

# pyargus stores a 1 x 1 matrix as a number, which NumPy 2.4 refuses. Its only uses of abs are on one number.
directionEstimation.np = SimpleNamespace(**vars(np) | {"abs": lambda value: abs(value.item())})


def pyargus(snapshots: np.ndarray, manifold: np.ndarray, sources: int) -> np.ndarray:
    correlation = directionEstimation.corr_matrix_estimate(snapshots, imp="fast")
    return np.abs(directionEstimation.DOA_MUSIC(correlation, manifold, sources))


def doa_py(snapshots: np.ndarray, manifold: np.ndarray, sources: int) -> np.ndarray:
    # It subtracts the mean, which here is signal. With their negatives the snapshots have none.
    return music(np.concatenate([snapshots, -snapshots]).T, sources, _Precomputed(manifold), None, None)


class _Precomputed:
    """Spares doa-py from making its steering vectors again on every call."""

    def __init__(self, manifold: np.ndarray) -> None:
        self._manifold = manifold

    def steering_vector(self, *_: object, unit: str) -> np.ndarray:
        return self._manifold


class Music:
    """On our search's grid, over angle and range if `joint`, otherwise over angle alone."""

    def __init__(self, rig: Rig, library: Library, joint: bool, sources: int) -> None:
        self._library, self._joint, self._sources = library, joint, sources
        self._order = rig.chirp_carriers_hz.argsort()
        carriers_hz = rig.chirp_carriers_hz[self._order]
        self._angles_rad = np.radians(np.arange(-90, 91, STEP_DEG))
        self._ranges_m = np.arange(-34, 34, LIGHT_M_S / (10 * np.ptp(carriers_hz)))
        self._per_m = -4 * np.pi / LIGHT_M_S * (carriers_hz - carriers_hz.mean())
        steering = np.exp(
            2j * np.pi / rig.wavelength_m * np.outer(rig.rx_antennas_m[:, 1], np.sin(self._angles_rad))
        )
        self._waves = np.einsum("cr,ma->cmra", np.exp(1j * np.outer(self._per_m, self._ranges_m)), steering)
        part = self._waves[: SUBARRAY[0], : SUBARRAY[1]]
        self._manifold = part.reshape(np.prod(SUBARRAY), -1) if joint else steering

    def prepare(self, values: np.ndarray, coarse_range_m: float) -> np.ndarray:
        """One tag's (chirps, antennas), in rising frequency and centred on its coarse range."""
        return values[self._order] * np.exp(-1j * self._per_m * coarse_range_m)[:, None]

    def spectrum(self, values: np.ndarray) -> np.ndarray:
        """This alone is timed."""
        snapshots = (
            sliding_window_view(values, SUBARRAY).reshape(-1, np.prod(SUBARRAY)) if self._joint else values
        )
        both_ways = np.concatenate([snapshots, snapshots[:, ::-1].conj()])
        return self._library(both_ways, self._manifold, self._sources)

    def angle_rad(self, values: np.ndarray, spectrum: np.ndarray) -> float:
        """The direct path among the peaks, chosen by the rule of our own search."""
        nulls = 1 / spectrum.reshape(-1, len(self._angles_rad))
        rows, columns = np.nonzero(nulls == minimum_filter(nulls, 3))
        deepest = nulls[rows, columns].argsort()[: self._sources if self._joint else 1]
        rows, columns, direct = rows[deepest], columns[deepest], 0
        if self._joint:
            waves = self._waves[:, :, rows, columns].reshape(values.size, -1)
            sizes, ranges_m = np.abs(np.linalg.lstsq(waves, values.ravel())[0]), self._ranges_m[rows]
            strong = (sizes >= DIRECT_SHARE * sizes.max()) & (
                ranges_m > ranges_m[sizes.argmax()] - MAX_LEAD_M
            )
            direct = np.where(strong, ranges_m, np.inf).argmin()
        first = np.clip(columns[direct] - 1, 0, nulls.shape[1] - 3)
        place = first + peak_position(-nulls[None, rows[direct], first : first + 3])[0]
        return float(np.interp(place, np.arange(nulls.shape[1]), self._angles_rad))
