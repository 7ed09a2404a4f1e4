"""The tags' antennas on an airframe: upright dipoles, with the vehicle's own parts scattering onto them."""

import numpy as np
from scipy.spatial.distance import cdist

from marvel.constants import LIGHT_M_S
from marvel.simulation.phasor import phasor

_MOTOR_DIRECTIONS = np.array([(1, 1, 0), (1, -1, 0), (-1, 1, 0), (-1, -1, 0)]) / np.sqrt(2)
_BATTERY_M = (0.0, 0.0, -0.08)
_NEAREST_PART_M = 0.1  # the far-field law fails closer in


class TagAntennas:
    """The motors lie on the diagonals, as far out as the tags. The terminal is vertically polarised."""

    def __init__(
        self, tags_m: np.ndarray, carriers_hz: np.ndarray, cross_section_m2: float, rng: np.random.Generator
    ) -> None:
        motors_m = _MOTOR_DIRECTIONS * np.linalg.norm(tags_m, axis=1).mean()
        parts_m = np.vstack([tags_m, motors_m, _BATTERY_M])
        self._tags = len(tags_m)
        turns_per_m = carriers_hz[:, None, None] / LIGHT_M_S
        self._part_turns = parts_m.T * turns_per_m  # (chirps, 3, parts)
        apart_m = np.maximum(cdist(parts_m, tags_m), _NEAREST_PART_M)
        turns = rng.random((len(parts_m), 1)) - apart_m * turns_per_m
        coupling = np.sqrt(cross_section_m2 / (4 * np.pi)) / apart_m * phasor(turns)
        coupling[:, range(self._tags), range(self._tags)] = 1
        self._coupling = coupling.astype(np.complex64)  # (chirps, parts, tags)

    def gains(self, sources_m: np.ndarray, position_m: np.ndarray, rotation: np.ndarray) -> np.ndarray:
        """(sources, tags, chirps): each tag's response to each source, given the pose at each chirp."""
        towards = sources_m - position_m[:, None]
        towards /= np.linalg.norm(towards, axis=2, keepdims=True)
        in_tags = towards @ rotation
        at_parts = phasor(in_tags @ self._part_turns)
        airframe = (at_parts @ self._coupling) * at_parts[..., : self._tags].conj()
        dipole = _dipole(in_tags[..., 2], towards[..., 2], rotation[:, 2:, 2])
        return (airframe * dipole[..., None].astype(np.float32)).transpose(1, 2, 0)


def _dipole(along_dipole: np.ndarray, along_up: np.ndarray, cos_tilt: np.ndarray) -> np.ndarray:
    """A half-wave dipole's pattern times its match to a vertical wave, from the cosines between the three."""
    pattern = np.cos(np.pi / 2 * along_dipole) / np.maximum(1 - along_dipole**2, 1e-9)
    return pattern * (cos_tilt - along_dipole * along_up) / np.sqrt(np.maximum(1 - along_up**2, 1e-9))
