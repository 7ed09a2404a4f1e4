"""Schedules each slot's retuning and chirp a little before it is due."""

from __future__ import annotations

import math
import time
from collections import deque

import numpy as np

from drivers.usrp.device import Device
from drivers.usrp.wire import Plan, Wire

# A mixer queues 32 timed commands, and works them off only while samples flow through it.
_QUEUE_DEPTH = 30
_AMPLITUDE = 0.7  # of full scale: the interpolation filters overshoot
_FLUSH_SAMPLES = 64
_MARGIN_S = 0.002


class Hopper:
    """Every chirp is a timed burst of its own, so the transmitter falls silent as soon as this stops."""

    def __init__(self, device: Device, plan: Plan, wire: Wire, start_s: float) -> None:
        self.received_s = 0.0  # how far the receiver's samples have been read; set by the reader
        self._device = device
        self._plan = plan
        self._wire = wire
        self._start_s = start_s
        self._slot = 0
        self._queued_s: deque[float] = deque()
        guard_samples = plan.slot_samples - plan.chirp_samples
        self._retune_lead_s = guard_samples / 2 / plan.sample_rate_hz
        flush = np.zeros(min(_FLUSH_SAMPLES, guard_samples // 4))
        self._burst = np.concatenate([_AMPLITUDE * plan.chirp(), flush]).astype(np.complex64)[np.newaxis]

    def step(self) -> None:
        """Schedule what has come within reach, and tell the parent which slots were in time."""
        plan, now_s = self._plan, self._device.now_s()
        host_s = time.time()
        elapsed_s = now_s - self._start_s
        self._slot = max(self._slot, math.ceil((elapsed_s + self._retune_lead_s + _MARGIN_S) / plan.slot_s))
        while self._queued_s and self._queued_s[0] < self.received_s:
            self._queued_s.popleft()
        in_time = []
        while self._slot <= elapsed_s / plan.slot_s + plan.hops_ahead and len(self._queued_s) < _QUEUE_DEPTH:
            if self._schedule(self._slot):
                in_time.append(self._slot)
            self._slot += 1
        self._wire.send(
            "hops", device_s=elapsed_s, host_s=host_s, in_time=in_time, failed=self._failed_slots()
        )

    def _schedule(self, slot: int) -> bool:
        device, plan = self._device, self._plan
        slot_s = self._start_s + slot * plan.slot_s
        retune_s = slot_s - self._retune_lead_s
        device.hop(plan.hops_hz[slot % len(plan.hops_hz)], retune_s)
        self._queued_s.append(retune_s)
        whole = True
        if device.tx_stream is not None:
            metadata = device.uhd.types.TXMetadata()
            metadata.start_of_burst = metadata.end_of_burst = metadata.has_time_spec = True
            metadata.time_spec = device.uhd.types.TimeSpec(slot_s)
            timeout_s = (plan.hops_ahead + 1) * plan.slot_s
            whole = device.tx_stream.send(self._burst, metadata, timeout_s) == self._burst.size
        return whole and device.now_s() < retune_s

    def _failed_slots(self) -> list[int]:
        """Those whose burst the USRP reports as late, starved or incomplete."""
        stream, types = self._device.tx_stream, self._device.uhd.types
        event, slots = types.TXAsyncMetadata(), []
        while stream is not None and stream.recv_async_msg(event, 0.0):
            if event.event_code != types.TXMetadataEventCode.burst_ack and event.has_time_spec:
                since_s = event.time_spec.get_real_secs() - self._start_s + self._retune_lead_s
                slots.append(math.floor(since_s / self._plan.slot_s))
        return slots
