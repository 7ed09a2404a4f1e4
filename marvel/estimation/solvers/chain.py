"""One Gauss-Newton step on a chain of states, by GTSAM's QR elimination.

Each variable is a state's error, followed by the amounts of the jumps that led to it.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import gtsam
import numpy as np
from scipy.linalg import solve_triangular

from marvel.estimation.state import Belief, Point
from marvel.estimation.step import Jump, Step

# A state that cannot change is given this much noise, which QR elimination bears.
_LEAST_VARIANCE = 1e-12


class SolverError(Exception):
    """The linear algebra failed. No sensor's code runs where this is raised, so no bug can hide as one."""


@contextmanager
def algebra() -> Iterator[None]:
    try:
        yield
    except (np.linalg.LinAlgError, RuntimeError) as error:
        raise SolverError(str(error)) from error


def require_finite(*arrays: np.ndarray) -> None:
    if not all(np.isfinite(array).all() for array in arrays):
        raise SolverError("the solution is not finite")


def open_jumps(step: Step) -> list[Jump]:
    return [jump for jump in step.jumps if jump.sigma and not jump.repaired]


@dataclass(frozen=True)
class Solution:
    points: list[Point]
    amounts: list[np.ndarray]  # for each state, of the open jumps that led to it
    # Each variable x obeys `root @ x + coupling @ next = constant`, with unit noise.
    roots: list[np.ndarray]
    couplings: list[np.ndarray]

    def last_cov(self) -> np.ndarray:
        size = len(self.points[-1].vector)
        return next(self.covariances())[0][:size, :size]

    def covariances(self) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        """From the last variable to the first: its covariance, and its cross-covariance with the next."""
        cov = None
        for root, coupling in zip(self.roots[::-1], self.couplings[::-1], strict=True):
            with algebra():
                inverse = solve_triangular(root, np.eye(len(root)), check_finite=False)
            own, cross = inverse @ inverse.T, None
            if cov is not None:
                by_next = -inverse @ coupling
                cross = by_next @ cov
                own += cross @ by_next.T
            cov = own
            yield cov, cross


def solve(prior: Belief, steps: Sequence[Step], points: Sequence[Point]) -> Solution:
    """Linearise at `points`, one for the prior and one after each step, and solve."""
    weights = whitener(prior.cov)
    known = _factor(weights @ prior.point.error_from(points[0]), 0, weights)
    conditionals = []
    for number, (step, before, after) in enumerate(zip(steps, points, points[1:], strict=False), start=1):
        by_before, by_after, wanted = _linearise(step, before, after)
        padded = np.zeros((len(wanted), known.getA().shape[1]))
        padded[: len(by_before), : by_before.shape[1]] = by_before
        conditional, known = _eliminate(
            number - 1, known, _factor(wanted, number - 1, padded, number, by_after)
        )
        conditionals.append(_arrays(conditional))
    conditional, _ = _eliminate(len(steps), known)
    conditionals.append(_arrays(conditional))

    errors = [np.zeros(0)]
    with algebra():
        for root, coupling, constant in conditionals[::-1]:
            errors.append(solve_triangular(root, constant - coupling @ errors[-1], check_finite=False))
    errors, size = errors[:0:-1], len(prior.cov)
    require_finite(*errors)
    return Solution(
        points=[point.moved_by(error[:size]) for point, error in zip(points, errors, strict=True)],
        amounts=[error[size:] for error in errors],
        roots=[root for root, _, _ in conditionals],
        couplings=[coupling for _, coupling, _ in conditionals],
    )


def process(step: Step, before: Point, after: Point) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The process noise that these points imply, and its Jacobians by the two variables."""
    carried, jacobian = step.carry(before)
    noise = after.error_from(carried) - sum(jump.amount * jump.direction for jump in step.jumps)
    by_after = np.column_stack([np.eye(len(noise)), *(-jump.direction for jump in open_jumps(step))])
    return noise, -jacobian, by_after


def whitener(cov: np.ndarray) -> np.ndarray:
    # Scaled to unit diagonal first: the variances span twelve decades.
    sigma = np.sqrt(cov.diagonal() + _LEAST_VARIANCE)
    correlation = cov / np.outer(sigma, sigma)
    np.fill_diagonal(correlation, 1 + 1e-9)
    with algebra():
        root = np.linalg.cholesky(correlation)
        return solve_triangular(root, np.diag(1 / sigma), lower=True, check_finite=False)


def _linearise(step: Step, before: Point, after: Point) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Whitened rows for the process, the jumps' priors and the factors. Only the first involve `before`."""
    noise, by_before, by_after = process(step, before, after)
    size, weights, jumps = len(noise), whitener(step.noise), open_jumps(step)
    rows, wanted = [weights @ by_after], [-weights @ noise, np.zeros(len(jumps))]
    rows.append(
        np.eye(len(jumps), size + len(jumps), size) / np.array([jump.sigma for jump in jumps])[:, None]
    )
    for factor in step.factors:
        residual, jacobian = factor.measure(after)
        rows.append(np.hstack([factor.weights[:, None] * jacobian, np.zeros((len(residual), len(jumps)))]))
        wanted.append(-factor.weights * (residual - factor.slipped))
    return weights @ by_before, np.vstack(rows), np.concatenate(wanted)


def _factor(wanted: np.ndarray, *keys_and_jacobians: int | np.ndarray) -> gtsam.JacobianFactor:
    return gtsam.JacobianFactor(*keys_and_jacobians, wanted, gtsam.noiseModel.Unit.Create(len(wanted)))


def _eliminate(
    key: int, *factors: gtsam.JacobianFactor
) -> tuple[gtsam.GaussianConditional, gtsam.JacobianFactor]:
    graph, ordering = gtsam.GaussianFactorGraph(), gtsam.Ordering()
    for factor in factors:
        graph.push_back(factor)
    ordering.push_back(key)
    with algebra():
        return gtsam.EliminateQR(graph, ordering)


def _arrays(conditional: gtsam.GaussianConditional) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Copies, since GTSAM's own arrays are views that die with the conditional."""
    return np.array(conditional.R()), np.array(conditional.S()), np.array(conditional.d())
