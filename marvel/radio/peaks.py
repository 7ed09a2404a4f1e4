"""Reading sampled curves between their samples."""

import numpy as np


def peak_position(power: np.ndarray) -> np.ndarray:
    """The fractional index of each row's highest point, by a parabola."""
    top = np.clip(power.argmax(axis=-1), 1, power.shape[-1] - 2)
    rows = np.arange(len(power))
    left, middle, right = power[rows, top - 1], power[rows, top], power[rows, top + 1]
    bend = np.minimum(left - 2 * middle + right, -np.finfo(np.float32).tiny)
    return top + np.clip(0.5 * (left - right), bend, -bend) / bend


def read_at(curves: np.ndarray, position: float) -> np.ndarray:
    """Interpolate along the last axis."""
    below = min(int(position), curves.shape[-1] - 2)
    share = position - below
    return (1 - share) * curves[..., below] + share * curves[..., below + 1]
