"""A belief as a measurement, with which a window begins."""

import gtsam
import numpy as np

from marvel.estimation.belief import ATTITUDE, Belief, Measurement, Point
from marvel.estimation.rotations import skew


def whitener(cov: np.ndarray) -> np.ndarray:
    # Scaled to unit diagonal first: the variances span twelve decades.
    sigma = np.sqrt(cov.diagonal())
    correlation = cov / np.outer(sigma, sigma) + 1e-10 * np.eye(len(cov))
    return np.linalg.inv(np.linalg.cholesky(correlation)) / sigma


def prior(belief: Belief, arms: slice, linearised_at: np.ndarray) -> Measurement:
    """`arms` are the states that are vectors in the IMU's frame, and the covariance is about `linearised_at`.

    The radio sees where an arm points in the world, long before the heading is well known. So the
    belief is kept about that: a later correction of the heading then turns the arm back by the same.
    """
    first = belief.point.rotation
    spread = np.eye(len(belief.cov))
    spread[arms, ATTITUDE] = (-skew(linearised_at[arms].reshape(-1, 3)) @ first.T).reshape(-1, 3)
    weights = whitener(spread @ belief.cov @ spread.T)

    def measure(point: Point) -> tuple[np.ndarray, np.ndarray]:
        turn = first.T @ point.rotation
        turned = point.vector[arms].reshape(-1, 3) @ turn.T
        error, jacobian = point.vector - belief.point.vector, np.eye(len(weights))
        error[ATTITUDE] = gtsam.Rot3.Logmap(gtsam.Rot3(point.rotation @ first.T))
        error[arms] = turned.ravel() - belief.point.vector[arms]
        jacobian[ATTITUDE, ATTITUDE] = gtsam.Rot3.LogmapDerivative(-error[ATTITUDE])
        jacobian[arms, ATTITUDE] = (-skew(turned) @ first.T).reshape(-1, 3)
        jacobian[arms, arms] = np.kron(np.eye(len(turned)), turn)
        return weights @ error, weights @ jacobian

    return measure
