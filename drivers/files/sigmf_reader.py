"""Read a SigMF recording a sweep at a time."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drivers.files.sigmf_meta import LOST_LABEL, Capture, read_meta
from marvel.errors import InputError
from marvel.messages import IqSweep
from marvel.rig import Rig

_DATATYPE = re.compile(r"c(?:(f64|f32|[iu]32|[iu]16)_(le|be)|([iu]8)(?:_le|_be)?)")
_LARGEST_SWEEP_BYTES = 2**30
_LONGEST_GAP_S = 3600


class _Span(NamedTuple):
    """Samples that follow each other both on the air and in the file."""

    first: int  # counted on the air, from radio sample 0
    length: int
    byte: int
    in_file: int  # the first one's number as the metadata counts


class SigmfReader:
    """Uses plain reads, since a memory map would grow with the file."""

    def __init__(self, meta_path: Path, rig: Rig) -> None:
        self._meta_path, self._rig = meta_path, rig
        meta = read_meta(meta_path)
        self.info = meta.overall
        self._dtype = self._sample_type()
        self._slot_samples = self._samples_per_slot()
        self._sweep_samples = self._slot_samples * rig.slots
        self._sample_bytes = 2 * self._dtype.itemsize * self.info.num_channels
        self.path = meta_path.with_suffix(".sigmf-data")
        if self.info.dataset:
            self.path = meta_path.parent / Path(self.info.dataset).name
        self._check_against_rig()

        self._spans = self._find_spans(meta.captures or [Capture()])
        self.samples = self._spans[-1].first + self._spans[-1].length if self._spans else 0
        if self.samples < self._slot_samples:
            raise InputError(f"{self.path}: holds less than one slot of samples: record or copy it again")
        lost = [
            (note.sample_start, note.sample_start + note.sample_count)
            for note in meta.annotations
            if note.label == LOST_LABEL
        ]
        self._lost = np.array(lost, np.int64).reshape(-1, 2)

    def __len__(self) -> int:
        """Sweeps with at least one whole slot."""
        return -(-(self.samples // self._slot_samples) // self._rig.slots)

    def __iter__(self) -> Iterator[IqSweep]:
        return map(self.sweep, range(len(self)))

    @property
    def cut_short(self) -> bool:
        return self.samples % self._sweep_samples != 0

    @property
    def synthesised(self) -> bool:
        return bool(re.search(r"synthe[st]i|simulat", self.info.description or "", re.IGNORECASE))

    def sweep(self, index: int) -> IqSweep:
        raw, present = self._read(index * self._sweep_samples)
        samples = _as_native(raw).reshape(self._rig.slots, self._slot_samples, self.info.num_channels, 2)
        slots_ok = present & [_holds_signal(slot) for slot in samples]
        samples[~slots_ok] = 0
        return IqSweep(self._rig.sweep_end_s(index), index, self.info.sample_rate, samples, slots_ok)

    def _read(self, first: int) -> tuple[np.ndarray, np.ndarray]:
        """A sweep's samples from `first` on, and which of its slots the file holds in full."""
        raw = np.empty((self._sweep_samples, 2 * self.info.num_channels), self._dtype)
        edges = np.arange(self._rig.slots + 1) * self._slot_samples
        held = np.zeros(self._rig.slots, int)
        lost = np.zeros(self._rig.slots, bool)
        with self.path.open("rb") as file:
            for span in self._spans:
                start, end = max(span.first - first, 0), min(span.first + span.length - first, len(raw))
                if start >= end:
                    continue
                file.seek(span.byte + (first + start - span.first) * self._sample_bytes)
                end = start + file.readinto(raw[start:end].view(np.uint8).data) // self._sample_bytes
                inside = np.clip(edges, start, end)
                held += np.diff(inside)
                in_file = inside + first - span.first + span.in_file
                lost |= ((self._lost[:, :1] < in_file[1:]) & (self._lost[:, 1:] > in_file[:-1])).any(axis=0)
        return raw, (held == self._slot_samples) & ~lost

    def _find_spans(self, captures: list[Capture]) -> list[_Span]:
        """A jump in `core:global_index` is SigMF's way to say that samples were dropped."""
        data_bytes = self.path.stat().st_size - (self.info.trailing_bytes or 0)
        offset = self.info.offset or 0
        starts = [offset, *(capture.sample_start for capture in captures[1:])]
        # Where the first capture's own numbering puts the file's first sample.
        origin = (captures[0].global_index or 0) - max(captures[0].sample_start - offset, 0)
        spans: list[_Span] = []
        byte = first = 0
        for capture, start, end in zip(captures, starts, [*starts[1:], 2**63], strict=True):
            byte += capture.header_bytes or 0
            gap = capture.global_index - origin - first if spans and capture.global_index is not None else 0
            if end < start or not 0 <= gap <= _LONGEST_GAP_S * self.info.sample_rate:
                raise InputError(
                    f"{self._meta_path}: the capture at sample {capture.sample_start} is out of order, or"
                    " over an hour after the one before: correct core:sample_start and core:global_index"
                )
            count = min(end - start, (data_bytes - byte) // self._sample_bytes)
            if count > 0:
                spans.append(_Span(first + gap, count, byte, start))
                first, byte = first + gap + count, byte + count * self._sample_bytes
        return spans

    def _sample_type(self) -> np.dtype:
        match = _DATATYPE.fullmatch(self.info.datatype.strip().lower())
        if not match:
            raise InputError(
                f"{self._meta_path}: core:datatype is {self.info.datatype[:40]!r}, but must be a complex type"
                " with its byte order, such as ci16_le, cf32_le, ci8 or cu8"
            )
        kind = match[1] or match[3]
        return np.dtype(f"{'>' if match[2] == 'be' else '<'}{kind[0]}{int(kind[1:]) // 8}")

    def _samples_per_slot(self) -> int:
        samples = self.info.sample_rate * self._rig.chirp.slot_s
        if self.info.sample_rate < self._rig.chirp.bandwidth_hz:
            raise InputError(
                f"{self._meta_path}: core:sample_rate is {self.info.sample_rate:g}, which is less than the"
                " chirp's bandwidth: give it in samples per second"
            )
        if abs(samples - round(samples)) > 1e-3:
            raise InputError(
                f"{self._meta_path}: core:sample_rate gives {samples:.3f} samples in a slot, which must be a"
                " whole number: correct it, or chirp.slot_s in rig.yaml"
            )
        return round(samples)

    def _check_against_rig(self) -> None:
        antennas = len(self._rig.terminal.rx_antennas_m)
        if self.info.num_channels != antennas:
            raise InputError(
                f"{self._meta_path}: core:num_channels is {self.info.num_channels}, but rig.yaml lists"
                f" {antennas} receive antennas: correct one of them"
            )
        if self._sweep_samples * self._sample_bytes > _LARGEST_SWEEP_BYTES:
            raise InputError(
                f"{self._meta_path}: one sweep would take over 1 GiB: check core:sample_rate and chirp.slot_s"
            )
        if not self.path.is_file():
            raise InputError(
                f"{self.path}: not found: it holds the samples that {self._meta_path.name} describes"
            )


def _as_native(raw: np.ndarray) -> np.ndarray:
    """As int16 where that loses nothing, otherwise float32. No scale matters to the receiver."""
    native = np.int16 if raw.dtype.kind != "f" and raw.dtype.itemsize <= 2 else np.float32
    if raw.dtype.kind == "u":
        raw = raw.astype(np.int64) - 2 ** (8 * raw.dtype.itemsize - 1)
    with np.errstate(over="ignore", invalid="ignore"):
        return raw.astype(native, copy=False)


def _holds_signal(slot: np.ndarray) -> bool:
    """Zeros are what a recorder, or a file system after a power loss, leaves in place of lost samples."""
    if slot.dtype.kind == "f" and not np.isfinite(slot).all():
        return False
    return bool(slot[:64].any() or slot.any())
