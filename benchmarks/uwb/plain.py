"""The baseline: a constant-velocity Kalman filter on the radio alone, with one offset for all anchors."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares

from marvel.messages import Ranges

_ACCEL_NOISE_M2_S3 = 1.0
_RANGE_SIGMA_M, _TDOA_SIGMA_M = 0.15, 0.3
_GATE_SIGMAS = 3.0
_START_S = 1.0  # of ranges, from which the first position is solved
_START_SIGMAS = np.array([0.3, 0.3, 0.3, 0.5, 0.5, 0.5, 0.3])  # position, velocity and offset


def plain_filter(
    messages: Sequence[Ranges], start_m: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The time of each message after the start, and the position then, in the anchors' frame.

    Unless `start_m` is given, it is solved from the first ranges.
    """
    messages = [one for one in messages if len(one.range_m)]
    first = [one for one in messages if one.t_s <= messages[0].t_s + _START_S]
    state = _start(first) if start_m is None else np.r_[start_m, np.zeros(4)]
    cov, now_s = np.diag(_START_SIGMAS**2), first[-1].t_s
    later, positions_m = messages[len(first) :], []
    for one in later:
        variance = (_RANGE_SIGMA_M if one.references_m is None else _TDOA_SIGMA_M) ** 2
        for row, range_m in enumerate(one.range_m):
            epoch_s = one.t_s if one.epochs_s is None else one.epochs_s[row]
            state, cov = _predict(state, cov, epoch_s - now_s)
            now_s = epoch_s
            expected_m, slope = _expect(state, one, row)
            spread = slope @ cov @ slope + variance
            if (range_m - expected_m) ** 2 < _GATE_SIGMAS**2 * spread:
                gain = cov @ slope / spread
                state, cov = state + gain * (range_m - expected_m), cov - spread * np.outer(gain, gain)
        positions_m.append(state[:3] + state[3:6] * (one.t_s - now_s))
    return np.array([one.t_s for one in later]), np.array(positions_m)


def _start(messages: Sequence[Ranges]) -> np.ndarray:
    """A robust fit at rest, from the middle of the anchors."""
    rows = [(one, row) for one in messages for row in range(len(one.range_m))]

    def residuals(state: np.ndarray) -> list[float]:
        # The weak prior settles the velocity, and the offset where the anchors cannot.
        return [*(_expect(state, one, row)[0] - one.range_m[row] for one, row in rows), *(0.1 * state[3:])]

    middle_m = np.concatenate([one.anchors_m for one in messages]).mean(axis=0)
    return least_squares(residuals, np.r_[middle_m, np.zeros(4)], loss="soft_l1", f_scale=0.2).x


def _predict(state: np.ndarray, cov: np.ndarray, step_s: float) -> tuple[np.ndarray, np.ndarray]:
    if step_s <= 0:
        return state, cov
    motion, noise = np.eye(7), np.zeros((7, 7))
    motion[:3, 3:6] = step_s * np.eye(3)
    noise[:6, :6] = np.kron([[step_s**3 / 3, step_s**2 / 2], [step_s**2 / 2, step_s]], np.eye(3))
    return motion @ state, motion @ cov @ motion.T + _ACCEL_NOISE_M2_S3 * noise


def _expect(state: np.ndarray, ranges: Ranges, row: int) -> tuple[float, np.ndarray]:
    """What a row should read, and its slope with the state."""
    away_m = state[:3] - ranges.anchors_m[row]
    distance_m = float(np.linalg.norm(away_m))
    if ranges.references_m is None:
        return distance_m + state[6], np.r_[away_m / distance_m, 0, 0, 0, 1]
    other_m = state[:3] - ranges.references_m[row]
    reference_m = float(np.linalg.norm(other_m))
    return distance_m - reference_m, np.r_[away_m / distance_m - other_m / reference_m, np.zeros(4)]
