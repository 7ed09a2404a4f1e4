"""What the capture process and its parent say to each other over their socket."""

from __future__ import annotations

import json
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

    device_args: str
    antennas: int
    sample_rate_hz: float
    rx_gain_db: float
    tx_gain_db: float
    transmit: bool
    oscillator_hz: float
    slot_samples: int
    chirp_samples: int
    bandwidth_hz: float
    carrier_offsets_hz: list[float]
    hops_hz: list[float]  # in the order of a sweep
    rx_offset_hz: float
    hops_ahead: int

    @property
    def slot_s(self) -> float:
        return self.slot_samples / self.sample_rate_hz

    def chirp(self) -> np.ndarray:
        """The waveform that opens a slot, at baseband, with a peak of 1."""
        since_s = np.arange(self.chirp_samples) / self.sample_rate_hz
        cycles = self.bandwidth_hz * since_s * (np.arange(self.chirp_samples) / self.chirp_samples - 1) / 2
        carriers = np.exp(2j * np.pi * (cycles + np.outer(self.carrier_offsets_hz, since_s)))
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

    def receive(self) -> tuple[dict[str, Any], bytearray]:
        """Raises EOFError or OSError once the other side has gone."""
        header_bytes, sample_bytes = _LENGTHS.unpack(self._exactly(_LENGTHS.size))
        return json.loads(self._exactly(header_bytes)), self._exactly(sample_bytes)

    def _exactly(self, count: int) -> bytearray:
        data = bytearray(count)
        rest = memoryview(data)
        while rest:
            received = self._connection.recv_into(rest, 0, socket.MSG_WAITALL)
            if not received:
                raise EOFError
            rest = rest[received:]
        return data
