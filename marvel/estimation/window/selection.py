"""Choosing the few errors that best explain the data: slips, steps, shocks and outliers alike."""

from dataclasses import dataclass

import numpy as np

_MOST_CHOSEN = 60
# An explanation that is less likely than this gets no allowance.
_LEAST_PROBABILITY = 0.01
# A jump is fixed to whole cycles if it is known this well, and lies this near to them.
_FIX_SIGMA_CYCLES, _FIX_MISS_CYCLES = 0.15, 0.35


@dataclass
class Candidates:
    """Errors that there may have been. Each array has an entry for each."""

    score: np.ndarray
    information: np.ndarray  # a matrix
    sigma: np.ndarray  # of its size, if it happened; 0 for an outlier, which may have any size
    log_odds: np.ndarray  # that it happened, before the data
    cycle: np.ndarray  # see Jump

    def forget(self, variances: np.ndarray) -> None:
        """Take out the allowances that the evidence was found with, so that all is decided afresh."""
        which = np.flatnonzero(variances)
        cross = self.information[:, which] * np.sqrt(variances[which])
        inner = np.eye(len(which)) - np.sqrt(variances[which])[:, None] * cross[which]
        gain = np.linalg.solve(inner, cross.T).T
        self.score = self.score + gain @ (np.sqrt(variances[which]) * self.score[which])
        self.information = self.information + gain @ cross.T


@dataclass(frozen=True)
class Choice:
    chosen: dict[int, float]  # the likeliest explanation: each candidate in it, and its size
    amounts: np.ndarray  # of jumps that were fixed to whole cycles
    variances: np.ndarray  # to allow for each jump, which cover the rival explanations too
    score: np.ndarray  # of each candidate, given the others that were chosen
    information: np.ndarray


@dataclass(frozen=True)
class _Given:
    """The evidence for each candidate, given that some others happened."""

    score: np.ndarray
    information: np.ndarray
    prior: np.ndarray  # variance
    mean: np.ndarray
    variance: np.ndarray
    log_odds: np.ndarray


def log_odds(score: np.ndarray, information: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """By how much the data raise the log odds of an error that has the variance `prior`."""
    return (score**2 / (information + 1 / prior) - np.log1p(prior * information)) / 2


def choose(candidates: Candidates) -> Choice:
    chosen: dict[int, float] = {}  # with the prior variance of each
    while len(chosen) < _MOST_CHOSEN and _add_best(candidates, chosen):
        pass
    for each in list(chosen):  # what came later may have made it needless, or second best
        del chosen[each]
        _add_best(candidates, chosen)
    amounts = _fix_cycles(candidates, chosen)

    rest = _given(candidates, chosen)
    score, information, variances, sizes = rest.score, rest.information, _allowance(rest), {}
    for each in chosen:
        given = _given(candidates, _without(chosen, each))
        score[each], information[each] = given.score[each], given.information[each]
        variances, sizes[each] = np.maximum(variances, _allowance(given)), float(given.mean[each])
        if candidates.cycle[each]:  # its whole cycles are still to be found
            variances[each] = max(variances[each], chosen[each])
    return Choice(sizes, amounts, variances, score, information)


def _given(candidates: Candidates, chosen: dict[int, float]) -> _Given:
    which, score, information = list(chosen), candidates.score, candidates.information.diagonal()
    cross = candidates.information[:, which]
    gain = np.linalg.solve(cross[which] + np.diag([1 / each for each in chosen.values()]), cross.T).T
    score = score - gain @ score[which]
    information = np.maximum(information - np.einsum("ij,ij->i", gain, cross), 1e-9 * np.abs(information))
    information += 1e-12
    any_size = np.maximum(score**2 / information, 1) / information
    prior = np.where(candidates.sigma > 0, candidates.sigma**2, any_size)
    variance, odds = 1 / (information + 1 / prior), candidates.log_odds + log_odds(score, information, prior)
    odds[which] = -np.inf
    return _Given(score, information, prior, score * variance, variance, odds)


def _without(chosen: dict[int, float], one: int) -> dict[int, float]:
    return {each: prior for each, prior in chosen.items() if each != one}


def _add_best(candidates: Candidates, chosen: dict[int, float], among: np.ndarray | bool = True) -> bool:
    given = _given(candidates, chosen)
    odds = np.where(among, given.log_odds, -np.inf)
    if odds[best := int(odds.argmax())] > 0:
        chosen[best] = given.prior[best]
    return bool(odds[best] > 0)


def _fix_cycles(candidates: Candidates, chosen: dict[int, float]) -> np.ndarray:
    """One at a time, since each that is fixed sharpens the rest."""
    amounts, cycle = np.zeros(len(candidates.score)), candidates.cycle
    for each in 2 * [each for each in chosen if cycle[each]]:
        if each in chosen:
            given = _given(candidates, _without(chosen, each))
            cycles = given.score[each] / given.information[each] / cycle[each]
            is_sharp = given.information[each] * (_FIX_SIGMA_CYCLES * cycle[each]) ** 2 > 1
            # At a relock the receiver has seen a fade, which explains any part of a cycle that is left.
            noise = (
                np.inf if candidates.log_odds[each] > 0 else 5 / cycle[each] / given.information[each] ** 0.5
            )
            if is_sharp and abs(cycles - round(cycles)) < min(_FIX_MISS_CYCLES, noise):
                amounts[each], candidates.log_odds[each] = round(cycles) * cycle[each], -np.inf
                candidates.score = candidates.score - candidates.information[each] * amounts[each]
                del chosen[each]
                while len(chosen) < _MOST_CHOSEN and _add_best(candidates, chosen, candidates.sigma == 0):
                    pass
    return amounts


def _allowance(given: _Given) -> np.ndarray:
    """Each candidate's mean square, if one of them or none happened."""
    top = max(given.log_odds.max(), 0.0)
    odds = np.exp(given.log_odds - top)
    probability = odds / (odds.sum() + np.exp(-top))
    return (probability > _LEAST_PROBABILITY) * probability * (given.mean**2 + given.variance)
