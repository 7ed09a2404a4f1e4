"""Complex numbers of size 1, made quickly."""

import numpy as np


def phasor(turns: np.ndarray) -> np.ndarray:
    """exp(j 2 pi turns). Whole turns go first, so that fast single precision is enough."""
    angle_rad = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    result = np.empty(angle_rad.shape, np.complex64)
    result.real, result.imag = np.cos(angle_rad), np.sin(angle_rad)
    return result
