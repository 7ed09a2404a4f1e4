"""Observations on their way in: they wait for the IMU to reach them, and are then kept for a start."""

from bisect import bisect_left, insort
from collections import deque

from marvel.estimation.start.hypotheses import SPAN_S
from marvel.estimation.timeline import SAME_S, Event, time_of

MAX_WAITING = 200


class Inbox:
    def __init__(self) -> None:
        self.recent: list[Event] = []
        self.dropped = 0
        self._waiting: deque[Event] = deque(maxlen=MAX_WAITING)

    def add(self, event: Event) -> None:
        self.dropped += len(self._waiting) == MAX_WAITING
        self._waiting.append(event)

    def due(self, oldest_s: float, now_s: float) -> list[Event]:
        """The new events up to `now_s`. Repeats, and those before `oldest_s`, are counted and dropped."""
        due = sorted((event for event in self._waiting if event.t_s <= now_s), key=time_of)
        if due:
            self._waiting = deque((event for event in self._waiting if event.t_s > now_s), MAX_WAITING)
        taken = [event for event in due if event.t_s >= oldest_s and self._keep(event)]
        self.dropped += len(due) - len(taken)
        del self.recent[: bisect_left(self.recent, now_s - SPAN_S, key=time_of)]
        return taken

    def _keep(self, event: Event) -> bool:
        near = self.recent[bisect_left(self.recent, event.t_s - SAME_S, key=time_of) :]
        if any(each.sensor == event.sensor and each.t_s < event.t_s + SAME_S for each in near):
            return False
        insort(self.recent, event, key=time_of)
        return True
