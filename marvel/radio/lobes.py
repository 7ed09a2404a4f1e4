"""Keeping the angle on one grating lobe while dead antennas leave a line of them too sparse."""

from dataclasses import replace

import numpy as np

from marvel.messages import Paths
from marvel.rig import Rig


class LobeKeeper:
    """Of the angles that fit equally well, takes the one nearest to the last; at first, to straight ahead."""

    def __init__(self, rig: Rig) -> None:
        self._antennas_m = rig.rx_antennas_m
        self._wavelengths_m = rig.wavelength_m / (1 + rig.shifts_hz / rig.chirp_carriers_hz.mean())
        self._sine = 0.0

    def __call__(self, paths: Paths) -> Paths:
        heard = np.isfinite(paths.angle_rad)
        if not heard.any():
            return paths
        sines = np.sin(paths.angle_rad)
        live_m = self._antennas_m[(paths.chirps.values != 0).any(axis=(0, 1))]
        steps_m = np.diff(np.sort(live_m[:, 1]))
        even_line = np.ptp(live_m[:, ::2], axis=0).max() < 0.01 and np.ptp(steps_m) < 0.01
        if even_line and len(live_m) < len(self._antennas_m):
            period = self._wavelengths_m / steps_m.mean()
            lobes = np.round((self._sine - sines) / period)
            lobes[np.abs(sines + lobes * period) > 1] = 0
            sines = sines + lobes * period
            # The phase is that at the origin, which differs from lobe to lobe.
            phase_rad = paths.phase_rad - 2 * np.pi * lobes * live_m[:, 1].min() / steps_m.mean()
            paths = replace(paths, angle_rad=np.arcsin(sines), phase_rad=phase_rad)
        self._sine = float(np.median(sines[heard]))
        return paths
