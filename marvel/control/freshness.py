"""How old the newest message of a stream is, and what a vehicle does when its setpoints grow old."""

import math

from marvel.control.messages import Action

_SAME_CLOCK_S = 5.0
_DRIFT = 1e-4  # the most by which two crystals differ
_HOLD_AFTER_S = 0.5
_LAND_AFTER_S = 3.5


class StreamAge:
    """Age by a message's stamp, not its arrival, so that a backlog never passes for fresh.

    Live streams are stamped on the host's clock. For any other, such as a replay's, the promptest
    message so far counts as having no age.
    """

    def __init__(self) -> None:
        self._offset_s = math.inf  # host less stream
        self._host_clock = False
        self._newest_s = -math.inf

    def observe(self, t_s: float, now_s: float) -> None:
        if math.isinf(self._offset_s):
            self._host_clock = 0 <= now_s - t_s < _SAME_CLOCK_S
        allowed_s = 0.0 if self._host_clock else self._offset_s + _DRIFT * abs(t_s - self._newest_s)
        self._offset_s = min(allowed_s, now_s - t_s)
        self._newest_s = t_s

    def age_s(self, now_s: float) -> float:
        """Infinite before the first message."""
        if math.isinf(self._offset_s):
            return math.inf
        return max(now_s - self._offset_s - self._newest_s, 0.0)


class Watchdog:
    """Replaces a mission that has fallen silent: first hold, then land. A landing is never called off.

    A driver that was `restarted` has forgotten whether it armed or was overruled, so it lands
    when it is asked to take off.
    """

    def __init__(self, restarted: bool = False) -> None:
        self._restarted = restarted
        self._age = StreamAge()
        self._asked = Action.WAIT
        self._begun = False
        self._landing = False

    def observe(self, action: Action, t_s: float, now_s: float) -> None:
        self._age.observe(t_s, now_s)
        self._asked = Action.LAND if self._restarted and action == Action.TAKE_OFF else action

    def action(self, now_s: float) -> Action:
        self._begun |= self._asked != Action.WAIT
        if not self._begun:
            return Action.WAIT
        age_s = self._age.age_s(now_s)
        self._landing |= self._asked in (Action.WAIT, Action.LAND) or age_s > _LAND_AFTER_S
        if self._landing:
            return Action.LAND
        return Action.HOLD if age_s > _HOLD_AFTER_S else self._asked
