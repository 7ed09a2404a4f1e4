"""Deciding a solved chain's jumps and outliers again, with all that has been measured since."""

from typing import NamedTuple

import numpy as np

from marvel.estimation.robust import extra_variance
from marvel.estimation.step import Step
from marvel.estimation.window import selection
from marvel.estimation.window.evidence import Evidence

_OUTLIER_LOG_ODDS = np.log(0.01)
# A row that misses by this much may be the sign of a jump. The newest so many are looked into.
_SUSPECT_SIGMAS, _MOST_SUSPECTS = 3.5, 40
# A jump is looked into if the data raise its log odds to this, or if it may lie behind a suspect.
_LEAST_LOG_ODDS, _LOOK_BACK_STEPS = -5.0, 10
_IMPOSSIBLE = -600.0
# The chain is eliminated again only for a change of this share of a variance.
_CHANGE = 0.5


class Found(NamedTuple):
    """A jump that is part of the likeliest explanation."""

    name: str
    t_s: float
    size: float


class Review:
    """Changes the decisions in the steps of nodes `first` to `last`, less one."""

    def __init__(self, evidence: Evidence, first: int, last: int) -> None:
        self._evidence, self._first = evidence, first
        self._steps = [node.step for node in evidence.nodes[first:last] if node.step]
        self.changed = len(evidence.nodes)  # the first node whose decisions changed
        self.found: list[Found] = []
        # All probes but those of the process, end to end: each step's jumps, then its rows.
        self._skipped = size = len(self._steps[0].layout.named_directions)
        self._score = np.concatenate([each[size:] for each in evidence.scores[first:last]])
        self._information = np.concatenate([each[size:] for each in evidence.information[first:last]])
        tables = [_table(step) for step in self._steps]
        self._ends = np.cumsum([table.shape[1] for table in tables])
        self._number = np.repeat(np.arange(len(tables)), [table.shape[1] for table in tables])
        self._allowed, self._sigma, self._log_odds, self._cycle = np.concatenate(tables, axis=1)

        alone = np.maximum(1 - self._allowed * self._information, 1e-9)  # as if it had no allowance
        score, information = self._score / alone, self._information / alone
        variances, amounts = self._allowed.copy(), np.zeros(len(score))
        if len(picked := self._shortlist(score, information)):
            choice = self._choose(picked)
            score[picked], information[picked] = choice.score, choice.information
            variances[picked], amounts[picked] = choice.variances, choice.amounts
        self._apply(variances, amounts, score, information)

    def _shortlist(self, score: np.ndarray, information: np.ndarray) -> np.ndarray:
        is_jump, number = self._sigma > 0, self._number
        is_witness = ~is_jump & (self._log_odds > _IMPOSSIBLE)
        suspect = is_witness & (score**2 > _SUSPECT_SIGMAS**2 * information)
        suspect[np.flatnonzero(suspect)[:-_MOST_SUSPECTS]] = False
        odds = self._log_odds + selection.log_odds(score, information, np.where(is_jump, self._sigma, 1) ** 2)
        alive = is_jump & ((self._allowed > 0) | (odds > _LEAST_LOG_ODDS))
        # A jump that is allowed for, or an outlier, hides the evidence for any rival before it.
        hiding = np.zeros(len(self._steps), bool)
        for each in np.unique(number[suspect | (alive & (self._cycle == 0))]):
            hiding[max(each - _LOOK_BACK_STEPS, 0) : each + 1] = True
        jumps = alive | (is_jump & hiding[number] & (self._log_odds > _IMPOSSIBLE))
        # Two slips in a row may be one outlier.
        hidden = is_witness & np.isin(number, number[alive & (self._cycle > 0)])
        return np.flatnonzero(jumps | hidden | suspect)

    def _choose(self, picked: np.ndarray) -> selection.Choice:
        numbers = self._number[picked]
        places = picked - np.r_[0, self._ends][numbers]
        picks = [self._skipped + places[numbers == each] for each in range(numbers[0], numbers[-1] + 1)]
        information = self._evidence.joint(self._first + numbers[0], picks)
        candidates = selection.Candidates(
            self._score[picked], information, self._sigma[picked], self._log_odds[picked], self._cycle[picked]
        )
        candidates.forget(self._allowed[picked])
        choice = selection.choose(candidates)
        self._log_odds[picked] = candidates.log_odds
        for each, amount in choice.chosen.items():
            if candidates.sigma[each]:
                step = self._steps[numbers[each]]
                size = abs(amount) * np.linalg.norm(step.directions[places[each]])
                self.found.append(Found(step.layout.jumps[places[each]].name, step.t_s, float(size)))
        return choice

    def _apply(
        self, variances: np.ndarray, amounts: np.ndarray, score: np.ndarray, information: np.ndarray
    ) -> None:
        is_row, factors = self._sigma == 0, [factor for step in self._steps for factor in step.factors]
        figures = [
            (each.lean, each.gate.robust_sigmas, each.gate.gate_sigmas)
            for each in factors
            for _ in each.sigma
        ]
        lean, *limits = np.reshape(figures, (-1, 3)).T
        sigmas = np.maximum(lean * score[is_row], -score[is_row]) / np.sqrt(information[is_row])
        variances[is_row] = extra_variance(sigmas, 1 / information[is_row], *limits)
        ratio = (1 + variances * information) / (1 + self._allowed * information)
        matters: np.ndarray = (np.abs(np.log(ratio)) > np.where(is_row, 1, _CHANGE)) | (amounts != 0)
        if not matters.any():
            return
        first, fixed = self._number[matters.argmax()], self._log_odds == -np.inf
        self.changed = self._first + first
        for step, start in zip(self._steps[first:], np.r_[0, self._ends][first:], strict=False):
            end = start + len(step.odds)
            step.odds = np.where(fixed[start:end], step.layout.jump_figures[1] * step.dt_s, step.odds)
            step.variances, step.amounts = variances[start:end], step.amounts + amounts[start:end]
            for factor in step.factors:
                start, end = end, end + len(factor.sigma)
                factor.extra = variances[start:end]


def _table(step: Step) -> np.ndarray:
    """A column for each jump and each row: the variance allowed for it, its sigma, log odds and cycle."""
    allowed = np.concatenate([step.variances, *(factor.extra for factor in step.factors)])
    table, jumps = np.zeros((4, len(allowed))), len(step.odds)
    table[0], table[2] = allowed, _OUTLIER_LOG_ODDS
    table[1::2, :jumps], table[2, :jumps] = (
        step.layout.jump_figures[::2],
        np.log(np.maximum(step.odds, np.exp(_IMPOSSIBLE - 1))),
    )
    end = jumps
    for factor in step.factors:
        end += len(factor.sigma)
        table[2, end - factor.unreliable : end] = _IMPOSSIBLE
    return table
