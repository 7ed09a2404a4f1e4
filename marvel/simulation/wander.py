"""Slow noise."""

import numpy as np


class Wander:
    """First-order Gauss-Markov noise with an rms of 1. Ask for times in rising order."""

    def __init__(self, memory_s: float, rng: np.random.Generator, shape: tuple[int, ...] = ()) -> None:
        self._memory_s, self._rng = memory_s, rng
        self._value = np.zeros(shape)
        self._at_s = -np.inf

    def __call__(self, times_s: np.ndarray) -> np.ndarray:
        values = self._rng.normal(size=(len(times_s), *self._value.shape))
        kept = np.exp(-np.abs(np.diff(times_s, prepend=self._at_s)) / self._memory_s)
        values = (values.T * np.sqrt(1 - kept**2)).T
        for row, time_s in enumerate(times_s):
            self._value = values[row] = values[row] + kept[row] * self._value
            self._at_s = time_s
        return values
