"""The chain of states as a GTSAM factor graph, eliminated by QR one state at a time.

Each variable is a state's error about the point at which it was linearised. Eliminating a state leaves a
conditional on the next one, and a marginal factor that sums up the whole past.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import gtsam
import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from marvel.estimation.state import Belief, Point
from marvel.estimation.step import Step

# A state that cannot change still gets this share of its variance as noise, so that it can be whitened.
_LEAST_SHARE, _LEAST_VARIANCE = 1e-12, 1e-18
_COST_MEMORY_S = 6.0


class SolverError(Exception):
    """The linear algebra failed. No sensor's code runs where this is raised, so no bug can hide as one."""


@contextmanager
def algebra() -> Iterator[None]:
    try:
        yield
    except (np.linalg.LinAlgError, RuntimeError) as error:
        raise SolverError(str(error)) from error


class Rows(NamedTuple):
    """A step's whitened rows: the process, which involves the state before, and then the measurements."""

    by_before: np.ndarray
    by_after: np.ndarray
    wanted: np.ndarray
    weights: np.ndarray  # of the measurements


@dataclass(eq=False)
class Node:
    """A state, and what the data up to its time say of it."""

    key: int
    at: Point  # where it was linearised
    marginal: gtsam.JacobianFactor
    belief: Belief
    memories: dict[str, Any]  # of each sensor
    step: Step | None = None  # that led to it
    rows: Rows | None = None
    conditional: gtsam.GaussianConditional | None = None  # of the state before, given this one
    before: Point | None = None  # where the step was linearised at its start
    moved: np.ndarray | None = None  # the step's transport from `at` to the belief
    held_s: float = -np.inf  # when an observation last held the position
    cost: float = 0.0  # the negative log likelihood of the recent observations


def first(prior: Belief, memories: dict[str, Any], key: int = 0) -> Node:
    # This is also the way out when the algebra has failed, so it must take a covariance that is not positive.
    sigma = np.sqrt(np.abs(prior.cov.diagonal()) + _LEAST_VARIANCE)
    variances, axes = np.linalg.eigh(prior.cov / np.outer(sigma, sigma))
    root = (axes / np.sqrt(np.abs(variances) + 1e-9)).T / sigma
    marginal = gtsam.JacobianFactor(key, np.linalg.qr(root, "r"), np.zeros(len(root)), _unit(len(root)))
    return Node(key, prior.point, marginal, prior, memories)


def link(last: Node, step: Step, memories: dict[str, Any], before: Point, after: Point) -> Node:
    """The node that `step` leads to, with the step linearised at these two points."""
    rows, key = _linearise(last, step, before, after), last.key + 1
    graph, ordering = gtsam.GaussianFactorGraph(), gtsam.Ordering()
    graph.push_back(last.marginal)
    graph.add(last.key, rows.by_before, key, rows.by_after, rows.wanted, _unit(len(rows.wanted)))
    ordering.push_back(last.key)
    with algebra():
        conditional, marginal = gtsam.EliminateQR(graph, ordering)
    spread = inverse_root(marginal.getA())
    error = spread @ marginal.getb()
    if not np.isfinite(error).all():
        raise SolverError("the solution is not finite")
    point = after.moved_by(error)
    moved = step.transport(after, point)
    spread = moved @ spread
    belief, held_s = Belief(step.t_s, point, spread @ spread.T), step.t_s if step.held else last.held_s
    return Node(
        key,
        after,
        marginal,
        belief,
        memories,
        step,
        rows,
        conditional,
        before,
        moved,
        held_s,
        last.cost * np.exp(-step.dt_s / _COST_MEMORY_S) + step.cost,
    )


def errors(nodes: list[Node]) -> np.ndarray:
    """Each state's error, given all the data: the Bayes net's back-substitution."""
    net, last = gtsam.GaussianBayesNet(), nodes[-1]
    for node in nodes[1:]:
        net.push_back(node.conditional)
    net.push_back(gtsam.GaussianConditional(last.key, last.marginal.getb(), last.marginal.getA()))
    with algebra():
        return np.array(net.optimize().vector()).reshape(len(nodes), -1)


def inverse_root(upper: np.ndarray) -> np.ndarray:
    inverse, failed = dtrtri(upper)
    if failed:
        raise SolverError("a state is not determined")
    return inverse


def _linearise(last: Node, step: Step, before: Point, after: Point) -> Rows:
    carried, jacobian = step.carry(before)
    if last.moved is not None and before is last.belief.point:
        jacobian = jacobian @ last.moved
    elif last.step:
        jacobian = jacobian @ last.step.transport(last.at, before)
    noise = after.error_from(carried) - step.amounts @ step.directions + jacobian @ before.error_from(last.at)
    least = _LEAST_SHARE * step.predicted.cov.diagonal() + _LEAST_VARIANCE
    whitener = _whitener(step.noise + np.diag(least) + step.directions.T * step.variances @ step.directions)

    predicted = after is step.predicted.point
    measured = [each.linearised if predicted else each.measure(after) for each in step.factors]
    weights = np.concatenate([[], *((each.sigma**2 + each.extra) ** -0.5 for each in step.factors)])
    size = len(noise)
    by_after = np.concatenate([whitener, *(rows for _, rows in measured)])
    wanted = -np.concatenate([whitener @ noise, *(residual for residual, _ in measured)])
    by_after[size:] *= weights[:, None]
    wanted[size:] *= weights
    by_before = np.zeros_like(by_after)
    by_before[:size] = -whitener @ jacobian
    return Rows(by_before, by_after, wanted, weights)


def _whitener(cov: np.ndarray) -> np.ndarray:
    root, failed = dpotrf(cov, lower=True)
    if failed:
        raise SolverError("a covariance is not positive")
    return dtrtri(root, lower=True)[0]


@cache
def _unit(size: int) -> gtsam.noiseModel.Unit:
    return gtsam.noiseModel.Unit.Create(size)
