"""The link's packet: a header, a record for each sweep, and a CRC-32. docs/link.md has the layout."""

import math
import struct
import zlib
from dataclasses import dataclass

import numpy as np

from marvel.messages import Fix

VERSION = 1
INDEX_SPAN = 2**24
MAX_AGE_S = 80.0
# Values of `previous_took_ms` that are not durations.
NEVER_TIMED = 0
NOT_TIMED = 0xFFFF

_HEADER = struct.Struct(">BBHB6sHBB")
_CRC_BYTES = 4
_HAS_ELEVATION = 0x80
_INDEX_BITS = 24
_LOCK_BITS = 8


class BadPacket(ValueError):
    """Damaged, or not of this version."""


@dataclass(frozen=True)
class Packet:
    link_id: int
    session: int  # drawn anew whenever the terminal starts
    number: int  # wraps at 256
    sent_s: float  # when it was handed to the modem, on the terminal's clock
    previous_took_ms: int  # from handing the packet before to the modem until it had left the antenna
    fixes: tuple[Fix, ...]


@dataclass(frozen=True)
class _Scale:
    """A number as whole steps from `lowest`. The top code stands for NaN and for what does not fit."""

    bits: int
    step: float
    lowest: float

    @property
    def missing(self) -> int:
        return 2**self.bits - 1

    def encode(self, value: float) -> int:
        steps = (float(value) - self.lowest) / self.step
        return round(steps) if -0.5 < steps < self.missing - 0.5 else self.missing

    def decode(self, code: int) -> float:
        return math.nan if code == self.missing else self.lowest + code * self.step


_AGE_S = _Scale(24, 1e-5, -MAX_AGE_S)
_CLOCK_PPM = _Scale(17, 0.002, -130.0)
_ANGLE_RAD = _Scale(13, 4e-4, -1.6)
_CARRIER_SPAN_M = 500e3
_PER_TAG = {
    "range_m": _Scale(15, 0.01, -10.0),
    "angle_rad": _ANGLE_RAD,
    "elevation_rad": _ANGLE_RAD,
    "range_rate_m_s": _Scale(13, 0.01, -40.0),
    "carrier_m": _Scale(30, 5e-4, -_CARRIER_SPAN_M / 2),
    "snr_db": _Scale(7, 1.0, -25.0),
    "purity": _Scale(5, 1 / 30, 0.0),
}
_MAX_SNR_DB = 100.0


@dataclass(frozen=True)
class Layout:
    """The shape that a packet's records share."""

    tags: int
    antennas: int
    elevation: bool

    @classmethod
    def of(cls, fixes: tuple[Fix, ...]) -> "Layout":
        elevation = any(np.isfinite(fix.elevation_rad).any() for fix in fixes)
        return cls(len(fixes[0].range_m), len(fixes[0].antennas_ok), elevation)

    @property
    def columns(self) -> dict[str, _Scale]:
        return {name: scale for name, scale in _PER_TAG.items() if self.elevation or name != "elevation_rad"}

    @property
    def widths(self) -> list[int]:
        """The bits of each number in a record, in order."""
        per_tag = [_LOCK_BITS, *(scale.bits for scale in self.columns.values())]
        return [_INDEX_BITS, _AGE_S.bits, _CLOCK_PPM.bits, *[1] * self.antennas, *per_tag * self.tags]

    @property
    def record_bytes(self) -> int:
        return math.ceil(sum(self.widths) / 8)

    def packet_bytes(self, sweeps: int) -> int:
        return _HEADER.size + sweeps * self.record_bytes + _CRC_BYTES


def encode(packet: Packet) -> bytes:
    layout = Layout.of(packet.fixes)
    body = _HEADER.pack(
        VERSION,
        packet.link_id,
        packet.session,
        packet.number,
        (round(packet.sent_s * 1e6) % 2**48).to_bytes(6),
        packet.previous_took_ms,
        layout.tags,
        layout.antennas | _HAS_ELEVATION * layout.elevation,
    ) + b"".join(_encode_fix(fix, packet.sent_s, layout) for fix in packet.fixes)
    return body + zlib.crc32(body).to_bytes(_CRC_BYTES)


def decode(raw: bytes) -> Packet:
    """Times come back modulo 2^48 microseconds, which clock alignment takes up."""
    body = raw[:-_CRC_BYTES]
    if len(body) < _HEADER.size or zlib.crc32(body).to_bytes(_CRC_BYTES) != raw[-_CRC_BYTES:]:
        raise BadPacket("it is damaged, or not Marvel's")
    version, link_id, session, number, sent_us, took_ms, tags, antennas = _HEADER.unpack_from(body)
    if version != VERSION:
        raise BadPacket(f"it is of version {version}, not {VERSION}: run one release on both computers")
    layout = Layout(tags, antennas & ~_HAS_ELEVATION, bool(antennas & _HAS_ELEVATION))
    records, size = body[_HEADER.size :], layout.record_bytes
    if not tags or not records or len(records) % size:
        raise BadPacket("its length does not match its header")
    sent_s = int.from_bytes(sent_us) / 1e6
    fixes = tuple(_decode_fix(records[at : at + size], sent_s, layout) for at in range(0, len(records), size))
    return Packet(link_id, session, number, sent_s, took_ms, fixes)


def _encode_fix(fix: Fix, sent_s: float, layout: Layout) -> bytes:
    # The tag clock runs the carrier up without end. When it wraps, its constant changes, and so the lock.
    wraps = np.round(np.nan_to_num(fix.carrier_m, posinf=0, neginf=0) / _CARRIER_SPAN_M)
    columns = {name: getattr(fix, name) for name in layout.columns}
    columns["carrier_m"] = fix.carrier_m - wraps * _CARRIER_SPAN_M
    columns["snr_db"] = np.clip(fix.snr_db, _PER_TAG["snr_db"].lowest, _MAX_SNR_DB)
    columns["purity"] = np.clip(fix.purity, 0, 1)

    codes = [fix.index % INDEX_SPAN, _AGE_S.encode(sent_s - fix.epoch_s), _CLOCK_PPM.encode(fix.clock_ppm)]
    codes += [int(bool(ok)) for ok in fix.antennas_ok]
    for tag in range(layout.tags):
        codes.append((int(fix.lock[tag]) + int(wraps[tag])) % 2**_LOCK_BITS)
        codes += [scale.encode(columns[name][tag]) for name, scale in layout.columns.items()]
    record = 0
    for code, width in zip(codes, layout.widths, strict=True):
        record = record << width | code
    return record.to_bytes(layout.record_bytes)


def _decode_fix(raw: bytes, sent_s: float, layout: Layout) -> Fix:
    record, codes = int.from_bytes(raw), []
    for width in reversed(layout.widths):
        record, code = divmod(record, 2**width)
        codes.append(code)
    index, age, clock, *rest = reversed(codes)
    if age == _AGE_S.missing:
        raise BadPacket("it has no capture time")
    locks, *per_tag = np.reshape(rest[layout.antennas :], (layout.tags, -1)).T
    columns = {"elevation_rad": np.full(layout.tags, np.nan)}
    for (name, scale), column in zip(layout.columns.items(), per_tag, strict=True):
        columns[name] = np.array([scale.decode(code) for code in column])
    return Fix(
        t_s=sent_s,
        index=index,
        epoch_s=sent_s - _AGE_S.decode(age),
        lock=locks,
        clock_ppm=_CLOCK_PPM.decode(clock),
        antennas_ok=np.array(rest[: layout.antennas], dtype=bool),
        chirps=None,
        **columns,
    )
