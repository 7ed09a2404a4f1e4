"""Observations in time order. A late one winds the window back, and what followed it is taken again."""

import math
from bisect import bisect_right, insort
from collections import defaultdict
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from marvel.estimation.state import HEADING, Belief
from marvel.estimation.step import Factor
from marvel.estimation.suite import Suite
from marvel.estimation.window import chain, levels
from marvel.estimation.window.chain import Node
from marvel.estimation.window.evidence import Evidence
from marvel.estimation.window.window import Window, points

# Without observations a state is added this often, so that the heights need not wait for a late fix.
STEP_S = 0.2
# Of a longer gap in the IMU's samples, only this last part gets states. The rest is crossed in one step.
_STEPPED_S = 5.0
# Observations this close together share a state.
SAME_S = 1e-4
# The window is solved this often, and this much sooner after a measurement that may be the sign of a jump.
_SOLVE_S, _SOLVE_SOONER_S = 0.85, 0.25
# Winding back by some time waits until this share of it has passed since the last, which bounds the cost.
_REWIND_SHARE = 0.3
# Residuals of one sign add up, each step keeping this share of the sum, until it reaches so many sigmas.
_LEANING_KEPT, _LEANING_SIGMAS = 0.7, 2.8
_FOUND_KEPT_S = 30.0
_FEWEST_JUDGED = 3  # observations, so that one outlier does not condemn a slow sensor


class Event(NamedTuple):
    t_s: float  # the instant that the observation describes
    sensor: str
    observation: Any


def time_of(event: Event) -> float:
    return event.t_s


class Timeline:
    """One estimate, from its start on. With `keep_all`, every node stays, for `marvel smooth`."""

    def __init__(self, suite: Suite, prior: Belief, keep_all: bool = False) -> None:
        self.suite, self.began_s = suite, prior.t_s
        self.window = Window(chain.first(prior, suite.memories), suite.settings.relinearise_rad)
        self.retired: list[Node] | None = [] if keep_all else None
        self.solves = 0
        self._events: list[Event] = []
        self._late_s = np.inf  # the oldest time that has had news since its state was made
        self._rewound_s = self._solved_s = prior.t_s
        self._is_surprised = False
        self._leaning: dict[str, float] = {}

    @property
    def newest(self) -> Node:
        return self.window.nodes[-1]

    @property
    def belief(self) -> Belief:
        return self.newest.belief

    def add(self, event: Event) -> None:
        """One that is older than the oldest state is left out."""
        if event.t_s > self.window.nodes[0].belief.t_s + SAME_S:
            insort(self._events, event, key=time_of)
            self.revise(event.t_s)

    def revise(self, t_s: float) -> None:
        """Have `advance` make the states from `t_s` on again."""
        if self.belief.t_s >= t_s - SAME_S:
            self._late_s = min(self._late_s, t_s)

    def advance(self, now_s: float, at_once: bool = False) -> None:
        """Take in all that happened up to `now_s`. What came very late may wait, unless `at_once`."""
        back_s = self.belief.t_s - self._late_s
        if back_s > -np.inf and (at_once or now_s - self._rewound_s >= _REWIND_SHARE * (back_s - STEP_S)):
            self.window.drop_from(self._late_s - SAME_S)
            self.suite.recall(self.newest.memories)
            self._late_s, self._rewound_s = np.inf, now_s
        while due := self._next(now_s):
            step = self.suite.step(self.belief, *due)
            self.window.add(step, self.suite.memories)
            for factor in step.factors:
                self._watch(factor)

    def is_due(self, now_s: float) -> bool:
        return now_s - self._solved_s > (_SOLVE_SOONER_S if self._is_surprised else _SOLVE_S)

    def solve(self, now_s: float, rounds: int = 1) -> None:
        """Solve the window, and learn the noise levels from the steps that are new."""
        self._solved_s, self._is_surprised, context = now_s, False, self.suite.context
        if len(self.window.nodes) < 2 or not (solved := self.window.solve(rounds)):
            return
        self.solves, (evidence, found) = self.solves + 1, solved
        self._learn(evidence)
        first_s = evidence.nodes[0].belief.t_s
        context.found = [
            each for each in context.found if now_s - _FOUND_KEPT_S < each.t_s <= first_s
        ] + found

    def first_smoothed(self) -> Belief:
        """The oldest state in the window, given all that came after it, and at the newest state's heading."""
        evidence = Evidence(self.window.nodes)
        smoothed, turn = points(evidence), np.zeros(evidence.errors.shape[1])
        for node, before, after in zip(evidence.nodes[1:], smoothed, smoothed[1:], strict=False):
            assert node.step
            turn[HEADING] += after.error_from(node.step.carry(before)[0])[
                HEADING
            ]  # what the gyro did not show
        return Belief(evidence.nodes[0].belief.t_s, smoothed[0].moved_by(turn), evidence.covs[0])

    def learn(self) -> None:
        """Learn the noise levels from the steps that are new, with no solve."""
        self._solved_s, nodes = self.belief.t_s, self.window.nodes[-self.suite.settings.window :]
        with suppress(chain.SolverError):
            self._learn(Evidence(nodes))

    def _watch(self, factor: Factor) -> None:
        """Note a measurement that may be the sign of a jump: a wild one, or a few that lean one way."""
        sigmas, name = factor.sigmas[: len(factor.sigmas) - factor.unreliable], factor.parameters[0]
        self._is_surprised |= bool(sigmas.max(initial=0) > factor.gate.gate_sigmas)
        if len(sigmas) == 1:
            signed = math.copysign(sigmas[0], factor.linearised[0][0])
            self._leaning[name] = _LEANING_KEPT * self._leaning.get(name, 0.0) + signed
            self._is_surprised |= abs(self._leaning[name]) > _LEANING_SIGMAS / (1 - _LEANING_KEPT**2) ** 0.5

    def _learn(self, evidence: Evidence) -> None:
        steps, context = (
            {n: node.step for n, node in enumerate(evidence.nodes) if n and node.step},
            self.suite.context,
        )
        sums = levels.tally(evidence, [n for n, step in steps.items() if not step.has_taught])
        context.levels = levels.updated(context.levels, sums, context.habits)
        for step in steps.values():
            step.has_taught = True

    def retire(self, keep_s: float = 0.0) -> None:
        """Slide the window on. It always reaches as far back as a late observation may."""
        settings = self.suite.settings
        before_s = min(self.belief.t_s - max(settings.max_delay_s + STEP_S, keep_s), self._late_s - STEP_S)
        retired = self.window.retire(settings.window, before_s)
        if self.retired is not None:
            self.retired += retired
        del self._events[: bisect_right(self._events, self.window.nodes[0].belief.t_s, key=time_of)]

    def missed_shares(self, span_s: float) -> dict[str, float]:
        """By sensor: the share of its rows that the estimate contradicted, in its own last `span_s`."""
        oldest_s = self.belief.t_s - self.suite.settings.max_delay_s - span_s
        newest_s: dict[str, float] = {}
        shares: dict[str, list[float]] = defaultdict(list)
        for node in reversed(self.window.nodes):
            if not node.step or node.step.t_s < oldest_s:
                break
            for name, share in node.step.missed_shares.items():
                is_recent = node.step.t_s > newest_s.setdefault(name, node.step.t_s) - span_s
                if is_recent or len(shares[name]) < _FEWEST_JUDGED:
                    shares[name].append(share)
        return {name: sum(each) / len(each) for name, each in shares.items() if len(each) >= _FEWEST_JUDGED}

    def _next(self, now_s: float) -> tuple[float, dict[str, Any]] | None:
        """The time of the next state and its observations, by sensor."""
        last_s = self.belief.t_s
        first = bisect_right(self._events, last_s + SAME_S, key=time_of)
        next_s = self._events[first].t_s if first < len(self._events) else float("inf")
        if min(next_s, now_s) - last_s > 1.5 * STEP_S:
            return max(last_s + STEP_S, min(next_s, now_s) - _STEPPED_S), {}
        if next_s > now_s:
            return None
        together = self._events[first : bisect_right(self._events, next_s + SAME_S, key=time_of)]
        return next_s, {event.sensor: event.observation for event in together}
