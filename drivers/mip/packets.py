"""MIP framing: sync bytes, descriptor set, length, fields and a Fletcher checksum."""

from dataclasses import dataclass
from itertools import accumulate

_SYNC = b"\x75\x65"
_HEADER_BYTES = 4
_CHECKSUM_BYTES = 2


@dataclass(frozen=True)
class Packet:
    descriptor_set: int
    fields: tuple[tuple[int, bytes], ...]  # (descriptor, data)

    def encode(self) -> bytes:
        payload = b"".join(bytes([len(data) + 2, descriptor]) + data for descriptor, data in self.fields)
        body = _SYNC + bytes([self.descriptor_set, len(payload)]) + payload
        return body + _checksum(body)


class Parser:
    """Finds packets in a byte stream, however it is cut up and whatever lies between them."""

    def __init__(self) -> None:
        self.bad_packets = 0
        self.skipped_bytes = 0
        self._buffer = bytearray()

    def feed(self, data: bytes) -> list[Packet]:
        buffer = self._buffer
        buffer += data
        packets: list[Packet] = []
        while True:
            start = buffer.find(_SYNC)
            self._skip(start if start >= 0 else len(buffer) - buffer.endswith(_SYNC[:1]))
            if len(buffer) < _HEADER_BYTES:
                return packets
            size = _HEADER_BYTES + buffer[3] + _CHECKSUM_BYTES
            if len(buffer) < size:
                return packets
            if packet := _decode(bytes(buffer[:size])):
                packets.append(packet)
                del buffer[:size]
            else:
                # The length may be what was damaged, so good packets may lie inside this one.
                self.bad_packets += 1
                self._skip(1)

    def _skip(self, count: int) -> None:
        self.skipped_bytes += count
        del self._buffer[:count]


def _checksum(body: bytes) -> bytes:
    return bytes([sum(body) % 256, sum(accumulate(body)) % 256])


def _decode(raw: bytes) -> Packet | None:
    body = raw[:-_CHECKSUM_BYTES]
    if _checksum(body) != raw[-_CHECKSUM_BYTES:]:
        return None
    fields = []
    rest = body[_HEADER_BYTES:]
    while rest:
        length = rest[0]
        if not 2 <= length <= len(rest):
            return None
        fields.append((rest[1], rest[2:length]))
        rest = rest[length:]
    return Packet(raw[2], tuple(fields))
