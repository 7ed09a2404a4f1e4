"""The sliding window. The start, the live estimate and `marvel smooth` are each one of these."""

from dataclasses import replace
from typing import Any

import numpy as np

from marvel.estimation.state import ATTITUDE, ORIGIN, POSITION, Point
from marvel.estimation.step import Step
from marvel.estimation.window import chain
from marvel.estimation.window.chain import Node
from marvel.estimation.window.evidence import Evidence
from marvel.estimation.window.review import Found, Review

# Jumps further apart than this many steps are decided separately.
_TOGETHER_STEPS = 60


class Window:
    def __init__(self, first: Node, relinearise_rad: float, is_whole: bool = False) -> None:
        """A window that `is_whole` holds a flight from its start."""
        self.nodes, self._is_whole = [first], is_whole
        self.rebuilds = 0
        self._relinearise_rad = relinearise_rad

    def add(self, step: Step, memories: dict[str, Any]) -> None:
        """Linearise the step at its prediction, and eliminate the state before it."""
        last = self.nodes[-1]
        try:
            self.nodes.append(chain.link(last, step, memories, step.before.point, step.predicted.point))
        except chain.SolverError:
            self.nodes = [replace(chain.first(step.predicted, memories, last.key + 1), held_s=last.held_s)]
            self.rebuilds += 1

    def solve(self, rounds: int) -> tuple[Evidence, list[Found]] | None:
        """Smooth the window, decide its jumps and outliers, and eliminate again from the first change.

        That is done up to `rounds` times. Returns the last evidence, or None if the algebra failed.
        """
        try:
            for _ in range(rounds):
                evidence, count = Evidence(self.nodes), len(self.nodes)
                with chain.algebra():
                    parts = range(1, count, _TOGETHER_STEPS)
                    reviews = [Review(evidence, first, first + _TOGETHER_STEPS) for first in parts]
                if self._has_turned(evidence.errors):
                    self._eliminate_from(1, points(evidence))
                elif (first := min(each.changed for each in reviews)) < count:
                    self._eliminate_from(first, None)
                else:
                    break
        except chain.SolverError:
            return None
        return evidence, [found for review in reviews for found in review.found]

    def drop_from(self, t_s: float) -> None:
        while len(self.nodes) > 1 and self.nodes[-1].belief.t_s >= t_s:
            self.nodes.pop()

    def retire(self, keep: int, before_s: float) -> list[Node]:
        """Let go of the oldest states. The marginal of the oldest that is left stands for them."""
        retired = []
        while len(self.nodes) > keep and self.nodes[1].belief.t_s < before_s:
            retired.append(self.nodes.pop(0))
        return retired

    def _has_turned(self, errors: np.ndarray) -> bool:
        return bool(np.linalg.norm(errors[1:, ATTITUDE], axis=1).max() > self._relinearise_rad)

    def _eliminate_from(self, first: int, smoothed: list[Point] | None) -> None:
        """At the `smoothed` states, or else where each step was linearised before."""
        nodes = self.nodes[:first]
        for number, node in enumerate(self.nodes[first:], start=first):
            assert node.step and node.before
            before, after = node.before, node.at
            if smoothed and self._is_whole:
                before, after = smoothed[number - 1 : number + 1]
            elif smoothed:
                before, after = _turned(before, smoothed[number - 1]), _turned(after, smoothed[number])
            nodes.append(chain.link(nodes[-1], node.step, node.memories, before, after))
        self.nodes = nodes


def _turned(old: Point, smoothed: Point) -> Point:
    """The smoothed state, but at the first estimate of the place.

    What has left the window was linearised there. With one radio, any other place would seem to show how far
    the vehicle is to the side and above.
    """
    vector = smoothed.vector.copy()
    vector[POSITION], vector[ORIGIN] = old[POSITION], old[ORIGIN]
    return Point(smoothed.rotation, vector)


def points(evidence: Evidence) -> list[Point]:
    """The smoothed states."""
    return [node.at.moved_by(error) for node, error in zip(evidence.nodes, evidence.errors, strict=True)]
