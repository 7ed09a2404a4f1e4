"""Sends the newest state at a steady rate, from its own thread, for as long as that state is fresh."""

import math
import threading

from drivers.mavlink.link import Link
from drivers.mavlink.odometry import ResetCounter, odometry
from marvel.control.airframe import has_pose
from marvel.control.freshness import StreamAge
from marvel.messages import State

_PERIOD_S = 1 / 40
_LEAST_GAP_S = 0.021  # ArduPilot discards samples under 20 ms apart
_STALE_S = 0.25


class OdometryFeed:
    """Without a fresh pose it sends nothing: PX4 would fuse a message even if its quality said not to."""

    def __init__(self, link: Link, restarts: int = 0) -> None:
        self.sent = 0
        self.stale = 0  # messages withheld because the newest pose was too old
        self.resets = ResetCounter(restarts)
        self._link = link
        self._age = StreamAge()
        self._state: State | None = None
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="odometry", daemon=True)
        self._thread.start()

    def offer(self, state: State) -> None:
        with self._lock:
            self._age.observe(state.t_s, self._link.clock())
            self.resets.observe(state)
            self._state = state if has_pose(state) else None

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _run(self) -> None:
        due_s = last_s = -math.inf
        while not self._closing.wait(min(max(due_s - self._link.clock(), 0.001), _PERIOD_S)):
            now_s = self._link.clock()
            if last_s <= now_s < due_s:
                continue
            self._send(now_s)
            due_s = max(min(due_s, now_s) + _PERIOD_S, now_s + _LEAST_GAP_S)
            last_s = now_s

    def _send(self, now_s: float) -> None:
        with self._lock:
            state, age_s, resets = self._state, self._age.age_s(now_s), self.resets.value
        if state is None:
            return
        if age_s > _STALE_S:
            self.stale += 1
        else:
            self.sent += self._link.send(odometry(state, age_s, now_s, resets, self._link.is_px4))
