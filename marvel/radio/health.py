"""Finding and naming the tags and antennas that have gone silent."""

from dataclasses import replace

import numpy as np

from marvel.messages import ChirpValues, Fix

# Shorter silences are fades.
SILENT_SWEEPS = 10
# Mean power over the noise's: an antenna below the first is deaf, if another is above the second.
DEAF_POWER, HEARING_POWER = 1.7, 8.0


def without_deaf_antennas(chirps: ChirpValues) -> ChirpValues:
    """An antenna that has come off may still hear the leak through its cable, but it hears no tag."""
    power = (np.abs(chirps.values) ** 2).mean(axis=(0, 1))
    deaf = (power < DEAF_POWER) & (power.max() > HEARING_POWER)
    return replace(chirps, values=chirps.values * ~deaf) if deaf.any() else chirps


class RadioHealth:
    def __init__(self, tags: int, antennas: int) -> None:
        self._names = [f"tag {n}" for n in range(tags)] + [f"antenna {n}" for n in range(antennas)]
        self._tags = tags
        self._silent_sweeps = np.zeros(tags + antennas, int)

    def __call__(self, fix: Fix) -> str:
        """What is silent now, in words, or an empty string."""
        working = np.r_[np.isfinite(fix.range_m), fix.antennas_ok]
        self._silent_sweeps = np.where(working, 0, self._silent_sweeps + 1)
        silent = self._silent_sweeps >= SILENT_SWEEPS
        if silent[self._tags :].all():
            return "no antenna hears the transmitter"
        if silent[: self._tags].all():
            return "no tag is heard"
        names = [name for name, gone in zip(self._names, silent, strict=True) if gone]
        return f"nothing from {', '.join(names)}" if names else ""
