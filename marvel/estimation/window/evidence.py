"""What a solved chain says for an error that its model left out. docs/derivations.md derives this.

A probe is one such error: in one state's process, in one jump or in one measurement. The data give each
probe a score and an information. Were the error `a`, the log likelihood would gain
`score * a - information * a**2 / 2`.
"""

from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from marvel.estimation.window import chain
from marvel.estimation.window.chain import Node


class _Probes(NamedTuple):
    """Of one step. The state before is `spread @ white + gain @ state`, for the conditional's white noise."""

    spread: np.ndarray
    gain: np.ndarray
    own_cov: np.ndarray
    whitened: np.ndarray  # (probes, rows): what each probe does to the step's rows
    by_white: np.ndarray  # how its score depends on that noise
    by_state: np.ndarray  # and on the state
    score: np.ndarray  # were the state's error zero
    most: np.ndarray  # its information, were the state known


_PROBES: WeakKeyDictionary[Node, _Probes] = WeakKeyDictionary()


class Evidence:
    """Lists run over the nodes. The first node has no step, so it has no probes.

    A node has a probe for each process noise that a setting scales, then for each jump and each measurement.
    """

    def __init__(self, nodes: list[Node]) -> None:
        self.nodes, self.errors = nodes, chain.errors(nodes)
        spread = chain.inverse_root(nodes[-1].marginal.getA())
        self.covs = [spread @ spread.T] * len(nodes)
        self.scores, self.information = [np.empty(0)] * len(nodes), [np.empty(0)] * len(nodes)
        for n in range(len(nodes) - 1, 0, -1):
            probes, cov = _probes(nodes[n]), self.covs[n]
            self.scores[n] = probes.by_state @ self.errors[n] + probes.score
            unsure = np.einsum("ij,ij->i", probes.by_state @ cov, probes.by_state)
            self.information[n] = np.maximum(probes.most - unsure, 1e-12 * probes.most)
            self.covs[n - 1] = probes.own_cov + probes.gain @ cov @ probes.gain.T

    def joint(self, first: int, picks: Sequence[np.ndarray]) -> np.ndarray:
        """The information matrix of some probes: `picks[0]` of node `first`, and so on."""
        count = sum(map(len, picks))
        information, by_state, end = np.zeros((count, count)), np.zeros((count, self.errors.shape[1])), 0
        for node, picked in zip(self.nodes[first:], picks, strict=False):
            probes, start, end = _probes(node), end, end + len(picked)
            by_white = np.concatenate([by_state[:start] @ probes.spread, probes.by_white[picked]])
            by_state[:start], by_state[start:end] = by_state[:start] @ probes.gain, probes.by_state[picked]
            information[start:end, start:end] = probes.whitened[picked] @ probes.whitened[picked].T
            information[:end, :end] -= by_white @ by_white.T
        return information - by_state @ self.covs[first + len(picks) - 1] @ by_state.T


def _probes(node: Node) -> _Probes:
    if node not in _PROBES:
        rows, step, conditional = node.rows, node.step, node.conditional
        assert rows and step and conditional
        size, spread = len(step.shift), chain.inverse_root(np.triu(conditional.R()))
        gain, directions = (
            -spread @ conditional.S(),
            np.concatenate([step.layout.named_directions, step.directions]),
        )
        whitened = np.zeros((len(directions) + len(rows.weights), len(rows.wanted)))
        whitened[: len(directions), :size] = directions @ rows.by_after[:size].T
        whitened[len(directions) :, size:] = np.diag(rows.weights)
        by_white = whitened @ rows.by_before @ spread
        by_state = whitened @ rows.by_after - by_white @ conditional.S()
        score = by_white @ conditional.d() - whitened @ rows.wanted
        most = np.einsum("ij,ij->i", whitened, whitened) - np.einsum("ij,ij->i", by_white, by_white)
        _PROBES[node] = _Probes(
            spread, gain, spread @ spread.T, whitened, by_white, by_state, score, np.maximum(most, 1e-12)
        )
    return _PROBES[node]
