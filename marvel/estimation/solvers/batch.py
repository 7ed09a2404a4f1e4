"""A whole flight solved at once. Slips and outliers are decided again, with hindsight.

The noise levels that the residuals suggest are reported, and not used. One flight cannot show an error that
is fixed to a place, and a solution that follows its own residuals bends to fit such errors.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from marvel.estimation.innovation import weigh
from marvel.estimation.parameters import SmoothingParameters
from marvel.estimation.solvers import chain
from marvel.estimation.state import Belief, Point
from marvel.estimation.step import Factor, Jump, Step

# A state whose process noise is smaller is fixed, and says nothing of that noise.
_LEAST_VARIANCE = 1e-10


@dataclass(frozen=True)
class Smoothed:
    beliefs: list[Belief]  # after each step
    scales: dict[str, float]  # by setting: the factor on it that this flight suggests
    redundancy: dict[str, float]  # by setting: the degrees of freedom behind that
    slips_changed: int
    rows_left_out: int


class _Evidence:
    """Variance component estimation: whitened residuals against the redundancy that they share."""

    def __init__(self) -> None:
        self.sums: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(2))

    def add(self, names: Sequence[str], whitened: np.ndarray, redundancy: np.ndarray) -> None:
        for name, residual, share in zip(names, whitened.tolist(), redundancy.tolist(), strict=False):
            if name and share > 0:
                self.sums[name] += residual**2, share

    def scales(self, params: SmoothingParameters) -> dict[str, float]:
        doubt, limits = params.prior_redundancy, (1 / params.max_scale, params.max_scale)
        return {
            name: float(np.clip(np.sqrt((squares + doubt) / (share + doubt)), *limits))
            for name, (squares, share) in self.sums.items()
        }


def smooth(
    prior: Belief,
    steps: Sequence[Step],
    points: Sequence[Point],
    names: Sequence[str],
    params: SmoothingParameters,
) -> Smoothed:
    """`points` are first guesses for the prior and after each step, which is changed in place.

    `names` has, for each state, the setting that scales its process noise.
    """
    repaired = [jump for step in steps for jump in step.jumps if jump.repaired]
    for jump in repaired:
        jump.repaired = False
    for left in range(params.iterations, 0, -1):
        solution = chain.solve(prior, steps, points)
        evidence = _review(solution, points, steps, names, params)
        points = solution.points
        if left == 1 + params.iterations // 2:
            for jump in repaired:
                jump.sigma = 0.0  # hindsight cannot tell, so the repair stands

    solution, size = chain.solve(prior, steps, points), len(prior.cov)
    covs = [cov[:size, :size] for cov, _ in solution.covariances()][::-1]
    return Smoothed(
        beliefs=[Belief(step.t_s, solution.points[n], covs[n]) for n, step in enumerate(steps, start=1)],
        scales=evidence.scales(params),
        redundancy={name: float(share) for name, (_, share) in evidence.sums.items()},
        slips_changed=sum(bool(jump.amount) for step in steps for jump in step.jumps),
        rows_left_out=sum(int((factor.weights == 0).sum()) for step in steps for factor in step.factors),
    )


def _review(
    solution: chain.Solution,
    linearised_at: Sequence[Point],
    steps: Sequence[Step],
    names: Sequence[str],
    params: SmoothingParameters,
) -> _Evidence:
    """Residuals are those of the linear problem, or an early, unfinished solution would reject sound rows."""
    size, covariances, evidence = len(names), solution.covariances(), _Evidence()
    moves = [new.error_from(old) for new, old in zip(solution.points, linearised_at, strict=True)]
    after_cov, _ = next(covariances)
    for number, (before_cov, cross) in zip(range(len(steps), 0, -1), covariances, strict=True):
        assert cross is not None
        step, point, amounts = steps[number - 1], linearised_at[number], solution.amounts[number]
        noise, by_before, by_after = chain.process(step, linearised_at[number - 1], point)
        weights = chain.whitener(step.noise)
        whitened = weights @ (
            noise + by_before @ moves[number - 1] + by_after @ np.r_[moves[number], amounts]
        )
        by_before, by_after = weights @ by_before, weights @ by_after
        variance = (by_before @ before_cov[:size, :size] * by_before).sum(axis=1)
        variance += ((by_after @ after_cov + 2 * by_before @ cross[:size]) * by_after).sum(axis=1)
        evidence.add(names, whitened, (1 - variance) * (step.noise.diagonal() > _LEAST_VARIANCE))

        for factor in step.factors:
            _reweigh(factor, point, moves[number], after_cov[:size, :size], evidence)
        sigmas = np.sqrt(after_cov.diagonal()[size:])
        for jump, amount, sigma in zip(chain.open_jumps(step), amounts, sigmas, strict=True):
            _fix_cycles(jump, amount, sigma, params)
        after_cov = before_cov
    return evidence


def _reweigh(factor: Factor, point: Point, move: np.ndarray, cov: np.ndarray, evidence: _Evidence) -> None:
    """Test each row against the solution as it would be without that row."""
    residual, jacobian = factor.measure(point)
    residual = residual + jacobian @ move
    if factor.cycles is not None:
        wraps = (factor.weights == 0) & (factor.cycles > 0)
        whole = factor.cycles * np.round(residual / np.where(wraps, factor.cycles, np.inf))
        factor.slipped = np.where(wraps, whole, factor.slipped)
    residual = residual - factor.slipped
    variance = (jacobian @ cov * jacobian).sum(axis=1)
    redundancy = np.maximum(1 - factor.weights**2 * variance, 1e-3)
    evidence.add(factor.parameters, residual / factor.sigma, redundancy * (factor.weights > 0))
    if factor.gate:
        weights = weigh(residual / redundancy, variance / redundancy, factor.sigma, factor.gate)[1]
        if factor.cycles is not None:
            # A row that was left out returns only if its whole cycles are beyond doubt.
            weights[wraps & (6 * np.sqrt(variance) > factor.cycles)] = 0
        factor.weights = weights


def _fix_cycles(jump: Jump, amount: float, sigma: float, params: SmoothingParameters) -> None:
    if jump.cycle and sigma < params.max_fix_sigma_cycles * jump.cycle:
        whole = jump.cycle * round(amount / jump.cycle)
        if abs(amount - whole) < params.max_fix_miss_cycles * jump.cycle:
            jump.amount, jump.sigma = whole, 0.0
