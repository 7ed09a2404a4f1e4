"""Write sweeps as SigMF, so that what is on disk opens at any moment."""

from pathlib import Path

import numpy as np

from drivers.files.sigmf_meta import LOST_LABEL, Annotation, Capture, Global, Meta, write_meta
from marvel.messages import IqSweep

_EXTENSION = {"name": "marvel", "version": "1.0.0", "optional": True}


class SigmfWriter:
    """Each sweep goes to its own place in the file, and what was lost reads as zeros."""

    def __init__(self, meta_path: Path, first: IqSweep, description: str) -> None:
        self._meta_path = meta_path
        self._first_index = first.index
        self._dtype = np.dtype("<i2" if first.samples.dtype.kind == "i" else "<f4")
        self._slots_done = 0
        self._meta = Meta(
            overall=Global(
                datatype="ci16_le" if self._dtype.kind == "i" else "cf32_le",
                sample_rate=first.sample_rate_hz,
                num_channels=first.samples.shape[2],
                description=description,
                extensions=[_EXTENSION],
                complete=False,
            ),
            captures=[Capture()],
        )
        write_meta(meta_path, self._meta)
        self._file = meta_path.with_suffix(".sigmf-data").open("wb", buffering=0)

    def write(self, sweep: IqSweep) -> None:
        slots, slot_samples = sweep.samples.shape[:2]
        first_slot = (sweep.index - self._first_index) * slots
        for number in np.flatnonzero(sweep.slots_ok).tolist():
            slot = first_slot + number
            if slot > self._slots_done:
                self._note_lost(self._slots_done * slot_samples, (slot - self._slots_done) * slot_samples)
            data = np.ascontiguousarray(sweep.samples[number], self._dtype).data.cast("B")
            self._file.seek(slot * len(data))
            while data:
                data = data[self._file.write(data) :]
            self._slots_done = slot + 1

    def close(self, complete: bool, losses: dict[str, int]) -> None:
        self._file.close()
        self._meta.overall.complete = complete
        self._meta.overall.losses = losses
        write_meta(self._meta_path, self._meta)

    def _note_lost(self, start: int, count: int) -> None:
        self._meta.annotations.append(Annotation(sample_start=start, sample_count=count, label=LOST_LABEL))
