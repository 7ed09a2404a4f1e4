"""Taking one receive channel's chirps out of the interleaved samples."""

import numpy as np

from marvel.errors import InputError
from marvel.messages import ChannelSweep, IqSweep
from marvel.rig import Rig


def cut_channel(rig: Rig, sweep: IqSweep, antennas: tuple[int, ...] | None = None) -> ChannelSweep:
    """Of these antennas; by default, of all."""
    slots, per_slot, present, _ = sweep.samples.shape
    antennas = tuple(range(present)) if antennas is None else antennas
    length = round(rig.chirp.duration_s * sweep.sample_rate_hz)
    if (slots, present) != (rig.slots, len(rig.rx_antennas_m)) or per_slot < length:
        raise InputError(
            f"the radio gives {slots} slots of {per_slot} samples on {present} antennas, but the rig has "
            f"{rig.slots} slots of at least {length} on {len(rig.rx_antennas_m)}: use the radio's own rig"
        )
    # Moving I and Q as one word is several times faster than moving them apart.
    words = np.ascontiguousarray(sweep.samples).view(f"u{2 * sweep.samples.itemsize}")[..., 0]
    chirps = np.empty((len(antennas), slots, length, 1), words.dtype)
    for slot in range(slots):  # which then stays in the cache for all its antennas
        for row, antenna in enumerate(antennas):
            chirps[row, slot, :, 0] = words[slot, :length, antenna]
    samples = chirps.view(sweep.samples.dtype)
    tuning = sweep.centre_hz, sweep.late_s, sweep.offset_hz
    return ChannelSweep(
        sweep.t_s, sweep.index, sweep.sample_rate_hz, antennas, samples, sweep.slots_ok, *tuning
    )


def clips(channel: ChannelSweep) -> bool:
    """Whether integer samples reach full scale. The leak is steady, so the first chirp is enough."""
    first = channel.samples[:, 0]
    return first.dtype == np.int16 and int(first.max(initial=0)) == np.iinfo(np.int16).max
