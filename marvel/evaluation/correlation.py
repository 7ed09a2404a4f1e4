"""A covariance is kept as three standard deviations and three correlations: xy, xz and yz."""

import numpy as np

_ROWS, _COLUMNS = [0, 0, 1], [1, 2, 2]
_RIDGE = 1e-5  # keeps a matrix of rounded correlations positive


def correlations(covariances: np.ndarray) -> np.ndarray:
    """(n, 3) from (n, 3, 3). An axis with no variance has none."""
    scales = np.sqrt(np.abs(covariances[:, _ROWS, _ROWS] * covariances[:, _COLUMNS, _COLUMNS]))
    return covariances[:, _ROWS, _COLUMNS] / np.where(scales == 0, np.inf, scales)


def mahalanobis_squared(in_sigmas: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """(n,) from errors that were divided by their standard deviations."""
    matrices = np.tile((1 + _RIDGE) * np.eye(3), (len(in_sigmas), 1, 1))
    matrices[:, _ROWS, _COLUMNS] = matrices[:, _COLUMNS, _ROWS] = correlation
    return np.sum(in_sigmas * np.linalg.solve(matrices, in_sigmas[..., None])[..., 0], axis=1)
