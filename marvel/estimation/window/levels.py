"""Measuring each noise from the residuals that it leaves: variance component estimation."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from marvel.estimation.window.evidence import Evidence

# One wild residual counts as no more than a bad one.
_MOST_SQUARE, _GATED = 12.0, 30.0
_MOST_LEVEL = 100.0


class Habit(NamedTuple):
    """How a level may change."""

    least: float = 1.0  # errors that are fixed to a place hide from the residuals, so most may only rise
    freedom: float = 20.0  # the degrees of freedom that speak for it as it stands


def tally(evidence: Evidence, numbers: Iterable[int]) -> dict[str, np.ndarray]:
    """For each setting, over these nodes: the sum of the levels that they show, and its degrees of freedom.

    A level is a factor on the variance that the setting gives.
    """
    sums: dict[str, list[float]] = defaultdict(lambda: [0.0, 0.0])
    for number in numbers:
        step = evidence.nodes[number].step
        assert step
        names = [*filter(None, step.layout.parameters), *[""] * len(step.odds)]
        names += [name for factor in step.factors for name in factor.parameters]
        process = step.layout.named_directions @ step.noise.diagonal()
        stated = np.concatenate([process, step.odds, *(each.sigma**2 for each in step.factors)])
        extra = np.concatenate([0 * process, 0 * step.odds, *(each.extra for each in step.factors)])
        score, information = evidence.scores[number], evidence.information[number]
        alone = np.maximum(1 - extra * information, 1e-9)
        shares = np.minimum(stated * information / alone, 1)
        shares *= extra < _GATED * alone / information  # a row that was left out says nothing
        squares = np.minimum(score**2 / (information * alone), _MOST_SQUARE)
        for name, share, square in zip(names, shares.tolist(), squares.tolist(), strict=True):
            if name:
                sums[name][0] += share * square * step.levels.get(name, 1.0)
                sums[name][1] += share
    return {name: np.array(pair) for name, pair in sums.items()}


def updated(
    levels: dict[str, float], sums: dict[str, np.ndarray], habits: dict[str, Habit]
) -> dict[str, float]:
    new = dict(levels)
    for name, (total, freedom) in sums.items():
        habit = habits.get(name, Habit())
        level = (habit.freedom * levels.get(name, 1.0) + total) / (habit.freedom + freedom)
        new[name] = float(min(max(level, habit.least), _MOST_LEVEL))
    return new
