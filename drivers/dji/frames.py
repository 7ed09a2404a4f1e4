"""Framing: a 12-byte header with its own CRC, the data, and a CRC of the whole. Little-endian."""

import struct
import zlib
from dataclasses import dataclass

_START = 0xAA
_HEADER = struct.Struct(
    "<BHBB3xH"
)  # start; length and version; session and ACK; padding and cipher; sequence
_HEADER_BYTES = _HEADER.size + 2
_TAIL_BYTES = 4
_LONGEST = 0x3FF
_ACK = 0x20
_CRC_SEED = 0x3AA3


@dataclass(frozen=True)
class Frame:
    sequence: int
    session: int  # 0 wants no ACK; from 2 up, a repeat is answered again but not carried out again
    is_ack: bool
    data: bytes  # a command's set, id and arguments; or an ACK's value


def encode(frame: Frame) -> bytes:
    length = _HEADER_BYTES + len(frame.data) + _TAIL_BYTES
    if length > _LONGEST:
        raise ValueError(f"{len(frame.data)} bytes of data do not fit in a frame")
    header = _HEADER.pack(_START, length, frame.session | _ACK * frame.is_ack, 0, frame.sequence)
    body = header + _crc16(header) + frame.data
    return body + _crc32(body)


class Parser:
    """Finds frames in a stream, however it is cut up and whatever lies between them."""

    def __init__(self) -> None:
        self.skipped_bytes = 0
        self._buffer = bytearray()

    def feed(self, data: bytes) -> list[Frame]:
        buffer = self._buffer
        buffer += data
        frames = []
        while len(buffer) >= _HEADER_BYTES:
            start, length, session, cipher, sequence = _HEADER.unpack_from(buffer)
            header_ok = (
                start == _START
                and _HEADER_BYTES + _TAIL_BYTES <= length <= _LONGEST
                and not cipher  # we never encrypt, so the aircraft does not either
                and _crc16(buffer[: _HEADER.size]) == buffer[_HEADER.size : _HEADER_BYTES]
            )
            if header_ok and len(buffer) < length:
                break
            end = length - _TAIL_BYTES
            if header_ok and _crc32(buffer[:end]) == buffer[end:length]:
                frames.append(
                    Frame(sequence, session & 0x1F, bool(session & _ACK), bytes(buffer[_HEADER_BYTES:end]))
                )
                del buffer[:length]
            else:
                self.skipped_bytes += 1
                del buffer[0]
        return frames


def _crc16(data: bytes | bytearray) -> bytes:
    crc = _CRC_SEED
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 * (crc & 1)
    return crc.to_bytes(2, "little")


def _crc32(data: bytes | bytearray) -> bytes:
    # zlib inverts the register before and after, and DJI does neither.
    return (zlib.crc32(data, _CRC_SEED ^ 0xFFFFFFFF) ^ 0xFFFFFFFF).to_bytes(4, "little")
