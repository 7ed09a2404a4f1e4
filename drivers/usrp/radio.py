"""The USRPs as a source of sweeps, stamped with host time."""

import contextlib
import math
import threading
from collections import deque

import numpy as np

from drivers.device_clock import DeviceClock
from drivers.usrp.process import CaptureProcess
from drivers.usrp.settings import UsrpSettings, make_plan
from drivers.usrp.sweeps import SweepAssembler
from marvel.errors import InputError
from marvel.messages import IqSweep
from marvel.rig import Rig

_HELD_SWEEPS = 10
_CLIPPED = 32000
_CLIPPING_STRIDE = 97
_SWEEP_COUNTS = ("sweeps", "unread_sweeps", "clipped_sweeps", "leakless_sweeps")
_STREAM_FAULTS = ("overflows", "dropped_packets", "stream_errors", "stalls")


class UsrpRadio:
    """Making one opens and synchronises the units. Nothing is transmitted before `begin`."""

    def __init__(self, settings: UsrpSettings, rig: Rig) -> None:
        if not settings.addresses:
            # Without one, UHD would broadcast on every network to look for units.
            raise InputError("no USRP is named: set `addresses` to each unit's IP address")
        self._plan = make_plan(settings, rig)
        self._sweep_s = rig.sweep_s
        self._assembler = SweepAssembler(self._plan)
        self._clock = DeviceClock(settle_s=0.2, slew=1e-4)
        self._sweeps: deque[IqSweep] = deque(maxlen=_HELD_SWEEPS)
        self._last_s = -math.inf
        self._counts = dict.fromkeys(_SWEEP_COUNTS + _STREAM_FAULTS, 0)
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._capture = CaptureProcess(settings.python, self._plan)

    @property
    def loop_delay_s(self) -> float | None:
        delay = self._assembler.loop_delay
        return None if delay is None else delay / self._plan.sample_rate_hz

    def begin(self) -> None:
        self._reader.start()
        with contextlib.suppress(ConnectionError):  # `take` will tell
            self._capture.wire.send("go")

    def take(self) -> IqSweep | None:
        """The oldest sweep not yet taken. One with no good slot is left out: a gap in `index`."""
        if self._sweeps:
            return self._sweeps.popleft()
        if not self._reader.is_alive():
            self._capture.close()
            raise ConnectionError(f"the USRP's capture process ended ({self._capture.last_words()})")
        return None

    def counts(self) -> dict[str, int]:
        return {**self._counts, "lost_slots": self._assembler.lost_slots}

    def close(self) -> None:
        self._capture.close()

    def _read(self) -> None:
        with contextlib.suppress(EOFError, OSError):
            while True:
                message, data = self._capture.wire.receive()
                if message["kind"] == "hops":
                    self._clock.observe(message["device_s"], message["host_s"])
                    self._assembler.note_hops(message["in_time"], message["failed"])
                elif message["kind"] == "fault":
                    self._counts[message["name"]] += 1
                else:
                    block = np.frombuffer(data, np.int16).reshape(self._plan.antennas, -1, 2)
                    for sweep in self._assembler.add(message["first"], block):
                        self._hold(*sweep)

    def _hold(self, index: int, samples: np.ndarray, slots_ok: np.ndarray) -> None:
        t_s = self._clock.to_host((index + 1) * self._sweep_s)
        if t_s <= self._last_s:  # the host's clock was set back
            return
        self._last_s = t_s
        some = samples[:, ::_CLIPPING_STRIDE]
        self._counts["sweeps"] += 1
        self._counts["clipped_sweeps"] += int(some.max() > _CLIPPED)
        self._counts["leakless_sweeps"] += self._plan.transmit and self._assembler.loop_delay is None
        self._counts["unread_sweeps"] += len(self._sweeps) == _HELD_SWEEPS
        self._sweeps.append(IqSweep(t_s, index, self._plan.sample_rate_hz, samples, slots_ok))
