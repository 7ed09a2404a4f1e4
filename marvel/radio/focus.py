"""Which of the array's lobes the vehicle is in, and the curvature of its wave front there.

A wide array has sidelobes of over half the main lobe's amplitude, and one tag in one sweep often prefers
one. All the tags over the last few sweeps seldom do.
"""

import numpy as np

from marvel.constants import LIGHT_M_S
from marvel.radio.array import AntennaArray
from marvel.rig import Rig

_STEP_RAD = np.radians(3.0)
_MEMORY = 0.85
# Another lobe must have this much more power to take over. With antennas lost, several may be equal.
_LOYALTY = 1.25
# It must stay so for half as long as this lobe has led, up to this long: longer than a fade lasts.
_MAX_PATIENCE_SWEEPS = 15
# Meanwhile, with this much more power, the angle is in doubt and none is given.
_DOUBT = 2.0
# The tags' power in the best beam, over the noise's, below which there is nothing to follow.
_HEARD = 5.0
_NEAREST_M = 1.0


class Focus:
    def __init__(self, rig: Rig) -> None:
        self._antennas_m = rig.rx_antennas_m
        self._array = AntennaArray(rig.rx_antennas_m, rig.wavelength_m)
        self._wavenumber = 2 * np.pi / rig.wavelength_m
        self._range_slope = 4 * np.pi / LIGHT_M_S * rig.chirp_carriers_hz
        self._cosines = self._array.grid(_STEP_RAD)
        along_m = self._antennas_m @ self._array.axes.T
        self._steering = np.exp(-1j * self._wavenumber * along_m @ self._cosines.T)
        self._profile = np.zeros(len(self._cosines))
        # Of lobes that are equal from the start, the one nearest to straight ahead is taken.
        self._ahead = 1 + 0.02 * self._array.directions(self._cosines)[:, 0]
        self._toward = self._array.axes[:, 0]
        self._followed = False
        self._patience = 0.0  # sweeps

    def __call__(
        self, values: np.ndarray, tags_m: np.ndarray, range_m: float, sweeps: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The values (tags, chirps, antennas) as if from far away, and the vehicle's direction cosines.

        Those are NaN while the lobe is in doubt. `tags_m` is each tag's coarse range, `range_m` the
        vehicle's, and `sweeps` the time since the last call.
        """
        at_range = np.einsum("tca,tc->ta", values, np.exp(1j * np.outer(tags_m, self._range_slope)))
        beams = np.abs(at_range * self._flattening(range_m) @ self._steering) ** 2
        self._profile = _MEMORY**sweeps * self._profile + beams.sum(axis=0)
        self._patience = max(self._patience - (sweeps - 1), 0)
        heard = beams.sum(axis=0).max() > _HEARD * np.count_nonzero(values)
        doubted = self._follow(beams.sum(axis=0)) if heard else False
        self._patience = max(self._patience - (not heard), 0)
        return values * self._flattening(range_m), self._toward * (np.nan if doubted else 1)

    def _follow(self, beams: np.ndarray) -> bool:
        """Whether the lobe is in doubt."""
        lobe = self._array.same_lobe(self._cosines, self._toward)
        rival = self._profile.max() / max((self._profile * lobe).max(), 1e-30)
        contested = rival > (_LOYALTY if self._followed else 0)
        self._patience = min(self._patience + (-1 if contested else 0.5), _MAX_PATIENCE_SWEEPS)
        if self._patience < 0:
            lobe = self._array.same_lobe(self._cosines, self._cosines[(self._profile * self._ahead).argmax()])
            self._patience, self._followed, rival = 0.0, True, 1.0
        # Within the lobe, this sweep counts most, so that a fast vehicle is not left behind.
        power = (beams + (1 - _MEMORY) * self._profile) * lobe
        weights = (power / power.max()) ** 8
        self._toward = weights @ self._cosines / weights.sum()
        return bool(rival > _DOUBT or beams.max() > _DOUBT * (beams * lobe).max())

    def _flattening(self, range_m: float) -> np.ndarray:
        """(antennas,) factors that turn a sphere about the vehicle into a plane through the origin."""
        range_m, direction = max(range_m, _NEAREST_M), self._array.directions(self._toward[None])[0]
        sphere_m = np.linalg.norm(range_m * direction - self._antennas_m, axis=1)
        return np.exp(1j * self._wavenumber * (sphere_m - range_m + self._antennas_m @ direction))
