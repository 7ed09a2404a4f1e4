"""How far to trust each tag in one sweep, from what the receiver says of it."""

import numpy as np

from marvel.constants import LIGHT_M_S
from marvel.messages import Fix
from marvel.rig import Rig

# A reflection further off than this in cosine is outside the beam, and pulls no harder.
_BEAM_COSINE = 0.5
_LEAST_PURITY = 0.02
# A tag counts half at this purity, at this SNR, or when its fitted reflections pull this far.
_HALF_PURITY, _HALF_SNR_DB, _HALF_PULL = 0.65, 5.0, 0.25
_ODD_SIGMAS = 2.5


def range_resolution_m(rig: Rig) -> float:
    return LIGHT_M_S / (2 * float(np.ptp(rig.chirp_carriers_hz)))


def noise_scales(fix: Fix, heard: np.ndarray, resolution_m: float) -> np.ndarray:
    """Each tag's noise, as a multiple of that of a strong tag with no reflections."""
    purity = np.fmin(np.fmax(fix.purity[heard], _LEAST_PURITY), 1)
    variance = 1 + (1 / purity - 1) / (1 / _HALF_PURITY - 1)
    variance += np.fmin(10 ** ((_HALF_SNR_DB - fix.snr_db[heard]) / 10), 100)
    if fix.reflections is not None:
        # A reflection pulls the direct path if it is strong, near it in range, and to one side.
        amplitude, range_m, cosine = fix.reflections[heard].T
        apart_rad = np.maximum(np.abs(range_m) * (np.pi / (2 * resolution_m)), 1e-9)
        pull = amplitude * np.sin(apart_rad) / apart_rad * np.minimum(np.abs(cosine), _BEAM_COSINE)
        variance += np.fmin((pull * pull).sum(axis=0) / _HALF_PULL**2, 100)
    return np.sqrt(variance)


def oddness(misses: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
    """A further scale for a tag that is far from the others: it took a reflection for the direct path."""
    ordered = np.sort(misses, axis=0)  # np.median costs ten times as much for so few
    median = (ordered[len(misses) // 2] + ordered[(len(misses) - 1) // 2]) / 2
    return np.maximum((np.abs(misses - median) / sigmas).max(axis=1) / _ODD_SIGMAS, 1)
