"""A link that loses and delays packets, with the real packet and clock alignment at its ends."""

from dataclasses import replace

import numpy as np

from drivers.link.ends import Receiver, Sender
from marvel.messages import Fix
from marvel.rig import Rig

_MEASURED = ("range_m", "angle_rad", "elevation_rad", "range_rate_m_s", "carrier_m", "snr_db", "purity")
_CLOCK_ERROR = 50e-6


class SimulatedLink:
    """Works in message time, so that a seed always gives the same result. Like a modem, it keeps order."""

    def __init__(self, rig: Rig, loss: float, delay_s: tuple[float, float], seed: int) -> None:
        self.lost = 0
        self.receiver = Receiver(rig, link_id=0, least_delay_s=lambda size: delay_s[0])
        self._sender = Sender(link_id=0, session=0)
        self._loss = loss
        self._delay_s = delay_s
        self._random = np.random.default_rng(seed)
        self._terminal_rate = 1 + self._random.uniform(-_CLOCK_ERROR, _CLOCK_ERROR)
        self._last: Fix | None = None
        self._first_s = 0.0

    def carry(self, fix: Fix) -> Fix:
        """The fix as it arrives, stamped with that time. One that does not arrive has no tag heard."""
        arrival_s = fix.t_s + self._random.uniform(*self._delay_s)
        if self._last is None:
            self._first_s = fix.t_s
        else:
            arrival_s = max(arrival_s, self._last.t_s + 1e-4)
        sent = replace(fix, epoch_s=self._terminal_s(fix.epoch_s))
        raw = self._sender.pack([sent], self._terminal_s(fix.t_s))
        lost = self._random.random() < self._loss
        self.lost += lost
        arrived = [] if lost else self.receiver.unpack(raw, arrival_s)
        self._last = arrived[0] if arrived else self._blank(sent, fix.epoch_s, arrival_s)
        return self._last

    def _terminal_s(self, time_s: float) -> float:
        """The terminal's own clock, which began a day earlier and runs at its own rate."""
        return 86400.0 + (time_s - self._first_s) * self._terminal_rate

    def _blank(self, sent: Fix, true_epoch_s: float, arrival_s: float) -> Fix:
        """Holds nothing that only the lost packet knew. It tells a consumer that time has passed."""
        clock, last = self.receiver.clock, self._last
        unheard = {name: np.full(len(sent.range_m), np.nan) for name in _MEASURED}
        return Fix(
            t_s=arrival_s,
            index=sent.index,
            epoch_s=clock.to_host(sent.epoch_s) if clock.settled else true_epoch_s,
            lock=last.lock if last else np.zeros_like(sent.lock),
            clock_ppm=last.clock_ppm if last else 0.0,
            antennas_ok=last.antennas_ok if last else np.ones_like(sent.antennas_ok),
            chirps=None,
            **unheard,
        )
