"""What the capture process and its parent say to each other over their socket."""

from __future__ import annotations

import contextlib
import json
import queue
import socket
import struct
import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

_LENGTHS = struct.Struct("<II")


@dataclass(frozen=True)
class Plan:
    """Everything that the capture process needs to know."""

    model: str
    device_args: str
    external_clock: bool
    fixed_tuning: bool  # the radio stays on `oscillator_hz`, and the hops are in the samples
    antennas: int
    sample_rate_hz: float
    rx_gain_db: float
    tx_gain_db: float
    transmit: bool
    oscillator_hz: float
    slot_samples: int
    chirp_s: float
    bandwidth_hz: float
    carrier_offsets_hz: list[float]
    hops_hz: list[float]  # in the order of a sweep
    rx_offset_hz: float
    hops_ahead: int

    @property
    def slot_s(self) -> float:
        return self.slot_samples / self.sample_rate_hz

    @property
    def chirp_samples(self) -> int:
        return round(self.chirp_s * self.sample_rate_hz)

    def chirp(self, slot: int) -> np.ndarray:
        """The waveform that opens a slot, at baseband, with a peak of 1."""
        since_s = np.arange(self.chirp_samples) / self.sample_rate_hz
        cycles = self.bandwidth_hz * since_s * (since_s / self.chirp_s - 1) / 2
        hop_hz = self.hops_hz[slot] - self.oscillator_hz if self.fixed_tuning else 0.0
        carriers = np.exp(2j * np.pi * (cycles + np.outer(np.add(self.carrier_offsets_hz, hop_hz), since_s)))
        return np.asarray(carriers.mean(axis=0), np.complex64)


class Wire:
    """Messages of a JSON header and optional samples. Any thread may send; one may receive."""

    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection
        self._sending = threading.Lock()

    def send(self, kind: str, samples: np.ndarray | None = None, **fields: Any) -> None:
        header = json.dumps({"kind": kind, **fields}).encode()
        with self._sending:
            self._connection.sendall(
                _LENGTHS.pack(len(header), 0 if samples is None else samples.nbytes) + header
            )
            if samples is not None:
                self._connection.sendall(samples.data)

    def receive(self) -> tuple[dict[str, Any], np.ndarray]:
        """The header, and the samples' bytes. Raises EOFError or OSError once the other side has gone."""
        header_bytes, sample_bytes = _LENGTHS.unpack(self._exactly(_LENGTHS.size).tobytes())
        return json.loads(self._exactly(header_bytes).tobytes()), self._exactly(sample_bytes)

    def _exactly(self, count: int) -> np.ndarray:
        data = np.empty(count, np.uint8)
        rest = data.data
        while rest:
            received = self._connection.recv_into(rest, 0, socket.MSG_WAITALL)
            if not received:
                raise EOFError
            rest = rest[received:]
        return data


class Outbox:
    """Sends from a thread of its own, so that a parent's slow moment cannot overflow the radio."""

    def __init__(self, wire: Wire, length: int) -> None:
        self._wire = wire
        self._waiting: queue.Queue[tuple[str, np.ndarray | None, dict[str, Any]]] = queue.Queue(length)
        threading.Thread(target=self._pass_on, daemon=True).start()

    def send(self, kind: str, samples: np.ndarray | None = None, **fields: Any) -> None:
        """What does not fit is dropped. The parent sees the hole."""
        with contextlib.suppress(queue.Full):
            self._waiting.put_nowait((kind, samples, fields))

    def _pass_on(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                kind, samples, fields = self._waiting.get()
                self._wire.send(kind, samples, **fields)
