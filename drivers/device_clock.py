"""Maps a device's time stamps to the host's clock."""

from collections import deque

# Beyond this, slewing would take minutes, so the offset steps.
_STEP_S = 0.25


class DeviceClock:
    """Follows the lower edge of `arrival - stamp`, since a message can be late but never early.

    The least delay of the transport stays in the result. For `settle_s` the offset takes each better
    value at once; after that it slews, so that mapped times are as evenly spaced as the device's own.
    """

    def __init__(self, window_s: float = 10.0, settle_s: float = 1.0, slew: float = 5e-4) -> None:
        self.offset_s = 0.0  # host less device
        self.steps = 0  # how often either clock restarted or jumped
        self._window_s = window_s
        self._settle_s = settle_s
        self._slew = slew
        self._first_s = self._last_s = 0.0
        self._edge: deque[tuple[float, float]] = deque()  # (stamp, offset), rising in both

    @property
    def settled(self) -> bool:
        return bool(self._edge) and self._last_s - self._first_s >= self._settle_s

    def observe(self, device_s: float, host_s: float) -> None:
        """Take in a message stamped `device_s` that arrived at `host_s`."""
        offset_s = host_s - device_s
        if self._edge and device_s < self._last_s:
            if self._last_s - device_s < _STEP_S:
                return  # merely out of order
            self.restart()
        if not self._edge:
            self._first_s = self._last_s = device_s
        while self._edge and self._edge[-1][1] >= offset_s:
            self._edge.pop()
        self._edge.append((device_s, offset_s))
        while self._edge[0][0] < device_s - self._window_s:
            self._edge.popleft()

        error_s = self._edge[0][1] - self.offset_s
        if self.settled and abs(error_s) > _STEP_S:
            self.steps += 1
        elif self.settled:
            limit_s = self._slew * (device_s - self._last_s)
            error_s = min(max(error_s, -limit_s), limit_s)
        self.offset_s += error_s
        self._last_s = device_s

    def to_host(self, device_s: float) -> float:
        """Can fall back while settling and at a step: skip samples whose time does not rise."""
        return device_s + self.offset_s

    def restart(self) -> None:
        """Forget the device's clock, as when the device was power-cycled."""
        self.steps += bool(self._edge)
        self._edge.clear()
