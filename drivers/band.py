"""Stretches of spectrum, and which of them a rig uses."""

from typing import NamedTuple

from marvel.errors import InputError
from marvel.rig import Rig


class Band(NamedTuple):
    low_hz: float
    high_hz: float

    def holds(self, other: "Band") -> bool:
        return self.low_hz <= other.low_hz and other.high_hz <= self.high_hz

    def overlaps(self, other: "Band") -> bool:
        return self.low_hz < other.high_hz and other.low_hz < self.high_hz

    def __str__(self) -> str:
        return f"{self.low_hz / 1e6:g} to {self.high_hz / 1e6:g} MHz"


ISM_915 = (902e6, 928e6)


def occupied_hz(rig: Rig) -> dict[str, Band]:
    """Every chirp of a sweep and every tag's copy of it, by name."""
    half_hz = rig.chirp.bandwidth_hz / 2
    shifts_hz = {"the carrier": 0.0} | {
        f"tag {n}'s sideband of the carrier": s for n, s in enumerate(rig.shifts_hz)
    }
    return {
        f"{name} at {carrier_hz / 1e6:g} MHz": Band(
            carrier_hz + shift_hz - half_hz, carrier_hz + shift_hz + half_hz
        )
        for carrier_hz in sorted(rig.chirp_carriers_hz)
        for name, shift_hz in shifts_hz.items()
    }


def check_band(rig: Rig, band: Band) -> None:
    for name, signal in occupied_hz(rig).items():
        if not band.holds(signal):
            raise InputError(
                f"{name} covers {signal}, which leaves band_hz ({band}): move the rig's hopping.channels_hz"
            )
