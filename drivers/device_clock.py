"""Maps a device's time stamps to the host's clock."""

from collections import deque

# Beyond this, slewing would take minutes, so the offset steps.
_STEP_S = 0.25
# A longer silence counts as this much, so that one late message after it cannot move the offset.
_SILENCE_S = 1.0


class DeviceClock:
    """Follows the lower edge of `arrival - stamp`, since a message can be late but never early.

    The least delay of the transport stays in the result. For `settle_s` the offset takes each better
    value at once; after that it slews, so that mapped times are as evenly spaced as the device's own.
    """

    def __init__(self, window_s: float = 10.0, settle_s: float = 1.0, slew: float = 5e-4) -> None:
        self.offset_s = 0.0  # host less device
        self.settled = False
        self.steps = 0  # how often either clock restarted or jumped
        self._window_s = window_s
        self._settle_s = settle_s
        self._slew = slew
        self._first_host_s = self._last_device_s = self._heard_s = 0.0
        self._edge: deque[tuple[float, float]] = deque()  # (heard_s, offset_s), rising in both

    def observe(self, device_s: float, host_s: float) -> None:
        """Take in a message stamped `device_s` that arrived at `host_s`."""
        if self._edge and device_s < self._last_device_s:
            if self._last_device_s - device_s < _STEP_S:
                return  # merely out of order
            self.restart()
        if not self._edge:
            self._first_host_s, self._last_device_s, self._heard_s = host_s, device_s, 0.0
        elapsed_s = min(device_s - self._last_device_s, _SILENCE_S)
        self._last_device_s = device_s
        self._heard_s += elapsed_s

        error_s = self._lowest(host_s - device_s) - self.offset_s
        if not self.settled:
            # A backlog spans much of the device's time and none of the host's, and tells little.
            self.settled = min(self._heard_s, abs(host_s - self._first_host_s)) >= self._settle_s
        elif abs(error_s) > _STEP_S:
            self.steps += 1
        else:
            error_s = min(max(error_s, -self._slew * elapsed_s), self._slew * elapsed_s)
        self.offset_s += error_s

    def to_host(self, device_s: float) -> float:
        """Can fall back while settling and at a step: skip samples whose time does not rise."""
        return device_s + self.offset_s

    def restart(self) -> None:
        """Forget the device's clock, as when the device was power-cycled."""
        self.steps += bool(self._edge)
        self.settled = False
        self._edge.clear()

    def _lowest(self, offset_s: float) -> float:
        while self._edge and self._edge[-1][1] >= offset_s:
            self._edge.pop()
        self._edge.append((self._heard_s, offset_s))
        while self._edge[0][0] < self._heard_s - self._window_s:
            self._edge.popleft()
        return self._edge[0][1]
