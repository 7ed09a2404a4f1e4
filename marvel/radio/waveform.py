"""Where the leak and the tags lie in the samples."""

import numpy as np

from marvel.errors import InputError
from marvel.rig import Chirp, Rig


def slope_hz_s(chirp: Chirp) -> float:
    """A chirp that comes 1 s late dechirps to a tone this much lower."""
    return chirp.bandwidth_hz / chirp.duration_s


def down_chirp(chirp: Chirp, u_s: np.ndarray, centre_hz: float = 0.0) -> np.ndarray:
    """What turns a chirp about `centre_hz` into a constant, at times `u_s` from its start."""
    turns = u_s * (centre_hz + chirp.bandwidth_hz * (u_s / (2 * chirp.duration_s) - 0.5))
    # Whole turns go first, so that fast single precision is enough.
    angle_rad = (2 * np.pi * (np.rint(turns) - turns)).astype(np.float32)
    return np.stack([np.cos(angle_rad), np.sin(angle_rad)], axis=-1).view(np.complex64)[..., 0]


def channel_offsets_hz(rig: Rig, centre_hz: float | None) -> np.ndarray:
    """(slots,): each slot's channel in the samples, from receivers that stay on `centre_hz`, or that hop."""
    if centre_hz is None:
        return np.full(rig.slots, -rig.hopping.rx_offset_hz)
    return rig.slot_channels_hz - centre_hz


def bands_hz(rig: Rig) -> np.ndarray:
    """(carriers, 1 + tags): the leak and each tag, from the slot's channel."""
    return np.add.outer(rig.hopping.carrier_offsets_hz, np.append(0.0, rig.shifts_hz))


def needed_rate_hz(rig: Rig, centre_hz: float | None) -> float:
    reach_hz = np.abs(np.add.outer(channel_offsets_hz(rig, centre_hz), bands_hz(rig))).max()
    return float(2 * reach_hz + rig.chirp.bandwidth_hz)


def require_rate(rig: Rig, sample_rate_hz: float, centre_hz: float | None) -> None:
    if sample_rate_hz < (needed_hz := needed_rate_hz(rig, centre_hz)):
        setting = "rx_offset_hz" if centre_hz is None else f"the centre frequency of {centre_hz:g} Hz"
        raise InputError(
            f"the radio samples at {sample_rate_hz:g} Hz, but the rig's leak and tags need "
            f"{needed_hz:g} Hz: raise the sample rate, or check {setting} and shift_hz"
        )
