"""Observations in time order. A late one winds the solver back, and what followed it is taken again."""

from bisect import bisect_right, insort
from typing import Any, NamedTuple

from marvel.estimation.solvers.fixed_lag import FixedLag, Node
from marvel.estimation.state import Belief
from marvel.estimation.suite import Suite

# Without observations a state is added this often, so that the heights need not wait for a late fix.
STEP_S = 0.2
# But only this far before the next: a longer silence of every sensor is crossed in one step.
_STEPPED_S = 5.0
# Observations this close together share a state.
SAME_S = 1e-4


class Event(NamedTuple):
    t_s: float  # the instant that the observation describes
    sensor: str
    observation: Any


def time_of(event: Event) -> float:
    return event.t_s


class Timeline:
    """One estimate, from its start on. With `keep_all`, every node stays, for the batch solver."""

    def __init__(self, suite: Suite, prior: Belief, keep_all: bool = False) -> None:
        self.suite = suite
        self.solver = FixedLag(Node(None, prior, suite.memories), suite.settings)
        self.retired: list[Node] | None = [] if keep_all else None
        self._events: list[Event] = []
        settings = suite.settings
        self._keep_s = max(settings.max_delay_s, settings.height.hindsight_s) + STEP_S

    @property
    def newest(self) -> Node:
        return self.solver.nodes[-1]

    @property
    def belief(self) -> Belief:
        return self.newest.belief

    def add(self, event: Event) -> bool:
        """False if it is older than the oldest state."""
        if event.t_s <= self.solver.nodes[0].belief.t_s + SAME_S:
            return False
        insort(self._events, event, key=time_of)
        self.rewind(event.t_s)
        return True

    def rewind(self, t_s: float) -> None:
        """Drop the states from `t_s` on. The next `advance` makes them again."""
        if self.belief.t_s >= t_s - SAME_S:
            self.solver.drop_from(t_s - SAME_S)
            self.suite.recall(self.newest.memories)

    def advance(self, now_s: float) -> None:
        """Take in all that happened up to `now_s`."""
        while due := self._next(now_s):
            step, held = self.suite.step(self.belief, *due)
            self.solver.add(step, self.suite.memories, step.t_s if held else self.newest.held_s)
            self.rewind(step.revised_s)
            retired = self.solver.retire(self.belief.t_s - self._keep_s)
            if self.retired is not None:
                self.retired += retired
        del self._events[: bisect_right(self._events, self.solver.nodes[0].belief.t_s, key=time_of)]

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
