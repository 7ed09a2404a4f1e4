"""Puts blocks of samples in their places in a sweep, by their time stamps."""

import numpy as np

from drivers.usrp.wire import Plan

# A correlation peak this far over the mean power is the leak. Noise alone reaches about 10.
_LEAK_CONTRAST = 100.0

Sweep = tuple[int, np.ndarray, np.ndarray]  # index, samples, slots_ok


class SweepAssembler:
    """A slot is good if it was retuned in time, its burst did not fail and all of its chirp arrived."""

    def __init__(self, plan: Plan) -> None:
        self.lost_slots = 0
        self.loop_delay: int | None = None  # in samples; None until the leak has been heard
        self._plan = plan
        self._slots = len(plan.hops_hz)
        self._length = self._slots * plan.slot_samples
        self._tuned: set[int] = set()
        self._begin(0)

    def note_hops(self, in_time: list[int], failed: list[int]) -> None:
        self._tuned = self._tuned.union(in_time).difference(failed)

    def add(self, first: int, block: np.ndarray) -> list[Sweep]:
        """Take (antennas, n, 2) samples. Returns each sweep that is now over."""
        sweeps: list[Sweep] = []
        while True:
            at = first - (self.loop_delay or 0) - self._index * self._length
            begin, end = max(at, 0), min(at + block.shape[1], self._length)
            if begin < end:
                # As int32, I and Q move together, which is several times faster.
                self._samples.view(np.int32)[begin:end] = block.view(np.int32)[
                    :, begin - at : end - at
                ].swapaxes(0, 1)
                self._arrived[begin:end] = True
            if at + block.shape[1] < self._length:
                return sweeps
            sweeps += self._finish()
            skipped = max(at // self._length - 1, 0)
            self.lost_slots += skipped * self._slots
            self._begin(self._index + 1 + skipped)

    def _begin(self, index: int) -> None:
        self._index = index
        self._samples = np.zeros((self._length, self._plan.antennas, 2), np.int16)
        self._arrived = np.zeros(self._length, bool)
        self._tuned = {slot for slot in self._tuned if slot >= index * self._slots}

    def _finish(self) -> list[Sweep]:
        samples = self._samples.reshape(self._slots, -1, self._plan.antennas, 2)
        chirps = self._arrived.reshape(self._slots, -1)[:, : self._plan.chirp_samples]
        slots = enumerate(chirps, start=self._index * self._slots)
        ok = np.array([slot in self._tuned and arrived.all() for slot, arrived in slots])
        self.lost_slots += int((~ok).sum())
        samples[~ok] = 0
        if self.loop_delay is None and self._plan.transmit and ok.any():
            self.loop_delay = _leak_delay(samples[ok.argmax()], self._plan)
            if self.loop_delay:
                return []  # it was cut in the wrong places
        return [(self._index, samples, ok)] if ok.any() else []


def _leak_delay(slot: np.ndarray, plan: Plan) -> int | None:
    """The USRP's filters delay the chirp by some microseconds, which its time stamps leave out."""
    since_s = np.arange(plan.chirp_samples) / plan.sample_rate_hz
    expected = plan.chirp() * np.exp(-2j * np.pi * plan.rx_offset_hz * since_s)
    heard = np.fft.fft(slot[..., 0].T + 1j * slot[..., 1].T)
    power = (np.abs(np.fft.ifft(heard * np.fft.fft(expected, plan.slot_samples).conj())) ** 2).sum(axis=0)
    delay = (int(power.argmax()) + len(power) // 2) % len(power) - len(power) // 2
    within_guard = abs(delay) <= (plan.slot_samples - plan.chirp_samples) // 2
    return delay if within_guard and power.max() > _LEAK_CONTRAST * power.mean() else None
