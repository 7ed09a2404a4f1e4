"""How old the newest message of a stream is."""

import math

_SAME_CLOCK_S = 5.0
_SAME_CLOCK_IN_FLIGHT_S = 86_400.0  # nobody flies on a replay, so there a late start is a backlog
_DRIFT = 1e-4  # the most by which two crystals differ


class StreamAge:
    """Age by a message's stamp, not its arrival, so that a backlog never passes for fresh.

    Live streams are stamped on the host's clock. For any other, such as a replay's, the promptest
    message so far counts as having no age.
    """

    def __init__(self, in_flight: bool = False) -> None:
        self._same_clock_s = _SAME_CLOCK_IN_FLIGHT_S if in_flight else _SAME_CLOCK_S
        self._offset_s = math.inf  # host less stream
        self._host_clock = False
        self._newest_s = -math.inf

    def observe(self, t_s: float, now_s: float) -> None:
        if math.isinf(self._offset_s):
            self._host_clock = abs(now_s - t_s) < self._same_clock_s
        allowed_s = 0.0 if self._host_clock else self._offset_s + _DRIFT * abs(t_s - self._newest_s)
        self._offset_s = min(allowed_s, now_s - t_s)
        self._newest_s = t_s

    def age_s(self, now_s: float) -> float:
        """Infinite before the first message."""
        if math.isinf(self._offset_s):
            return math.inf
        return max(now_s - self._offset_s - self._newest_s, 0.0)
