"""Measuring an IMU's noise and clipping from its own samples."""

import numpy as np

from marvel.constants import GRAVITY_M_S2

# White noise shows at both scales. A rotor's tone shows only at the first, and motion only at the second.
_SCALES_S = (0.01, 0.04)
_THIRD_DIFFERENCE_GAIN = 20  # on the variance of white noise
# The ranges that MEMS sensors offer: of the gyro, then of the accelerometer.
_RANGES = (np.radians([250, 300, 500, 1000, 2000]), GRAVITY_M_S2 * np.array([2, 3, 4, 6, 8, 12, 16, 24, 32]))
_CLIPPED_SAMPLES = 3


def densities(times_s: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Squared noise densities of the gyro and the accelerometer; zeros if the samples are too few."""
    if len(rows) < 10:
        return np.zeros(2)
    spacing_s = (times_s[-1] - times_s[0]) / (len(times_s) - 1)
    sums, found = np.cumsum(rows, axis=0), []
    for scale_s in _SCALES_S:
        count = max(round(scale_s / spacing_s), 1)
        if len(rows) < 8 * count:
            return np.zeros(2)
        changes = sums
        for _ in range(4):  # the first difference makes sums of `count` samples
            changes = changes[count:] - changes[:-count]
        variances = np.einsum("ij,ij->j", changes, changes) / (len(changes) * count * _THIRD_DIFFERENCE_GAIN)
        found.append(variances.reshape(2, 3).sum(axis=1) * spacing_s / 3)
    return np.minimum(*found)


def clipped(rows: np.ndarray) -> np.ndarray:
    """Whether the gyro's and the accelerometer's samples pile up at the end of a usual range."""
    found = np.zeros(2, bool)
    sizes = np.abs(rows)
    peaks = sizes.max(axis=0, initial=0)
    for axis, peak in enumerate(peaks.tolist()):
        ranges = _RANGES[axis // 3]
        if peak > 0.97 * ranges[0] and np.abs(peak / ranges - 1).min() < 0.03:
            found[axis // 3] |= (sizes[:, axis] > 0.999 * peak).sum() >= _CLIPPED_SAMPLES
    return found
