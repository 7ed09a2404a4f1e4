"""How far to trust each tag in one sweep, from what the receiver says of it."""

import numpy as np

from marvel.messages import Fix

_LEAST_PURITY = 0.02
# A tag counts half at this purity, or at this SNR.
_HALF_PURITY, _HALF_SNR_DB = 0.65, 5.0
_ODD_SIGMAS = 2.5


def noise_scales(fix: Fix, heard: np.ndarray) -> np.ndarray:
    """Each tag's noise, as a multiple of that of a strong tag with no reflections."""
    purity = np.fmin(np.fmax(fix.purity[heard], _LEAST_PURITY), 1)
    variance = 1 + (1 / purity - 1) / (1 / _HALF_PURITY - 1)
    return np.sqrt(variance + np.fmin(10 ** ((_HALF_SNR_DB - fix.snr_db[heard]) / 10), 100))


def oddness(misses: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
    """A further scale for a tag that is far from the others: it took a reflection for the direct path."""
    ordered = np.sort(misses, axis=0)  # np.median costs ten times as much for so few
    median = (ordered[len(misses) // 2] + ordered[(len(misses) - 1) // 2]) / 2
    return np.maximum((np.abs(misses - median) / sigmas).max(axis=1) / _ODD_SIGMAS, 1)
