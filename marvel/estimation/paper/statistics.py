"""The features' covariance, which the paper takes from their statistics. Here those are kept running."""

import numpy as np

# Of range [m], angle [rad] and the two rotational shifts [rad/s].
FIRST_SCATTER = np.array([0.3, 0.015, 0.15, 0.15])
LEAST_SCATTER = np.array([0.1, 0.004, 0.05, 0.05])
# Multipath also makes errors that last for seconds. The window takes errors as white, so it is told of
# more than the scatter, and of more again for what wander is seen.
INFLATION, WANDER_INFLATION = np.array([3.5, 3.5, 1.8, 1.8]), np.array([2.0, 1.0, 1.5, 1.5])
MISS_SMOOTHING, FIRST_SMOOTHING, LEAST_SMOOTHING = 0.1, 0.08, 0.015
# In scatters: any more wander is our own error; and beyond the last, the estimate has run off.
MOST_WANDER, MOST_STEP, MOST_RUNNING_MISS = 3.0, 4.0, 9.0


class MissStatistics:
    """Of predicted less measured features. Scatter is from one sweep to the next, where our error cancels."""

    def __init__(self) -> None:
        self._scatter, self._smoothing = FIRST_SCATTER, FIRST_SMOOTHING
        self._last_miss = self._running_miss = self._wander = np.zeros(len(FIRST_SCATTER))

    @property
    def sigmas(self) -> np.ndarray:
        return np.hypot(INFLATION * self._scatter, WANDER_INFLATION * self._wander)

    @property
    def ran_off(self) -> bool:
        return bool(np.any(np.abs(self._running_miss[:2]) > MOST_RUNNING_MISS * self._scatter[:2]))

    def add(self, misses: np.ndarray, present: np.ndarray) -> None:
        # One wild sweep must count as no more than a bad one.
        most = MOST_STEP * self._scatter
        steps = np.clip((misses - self._last_miss) / np.sqrt(2), -most, most)
        pulls = np.clip(misses - self._running_miss, -2 * most, 2 * most)
        self._last_miss = np.where(present, misses, self._last_miss)
        self._running_miss = self._running_miss + present * MISS_SMOOTHING * pulls
        wander = np.minimum(np.abs(self._running_miss), MOST_WANDER * self._scatter)
        gain = present * self._smoothing
        self._wander = np.sqrt((1 - gain) * self._wander**2 + gain * wander**2)
        self._scatter = np.maximum(np.sqrt((1 - gain) * self._scatter**2 + gain * steps**2), LEAST_SCATTER)
        self._smoothing = max(self._smoothing / (1 + self._smoothing), LEAST_SMOOTHING)
