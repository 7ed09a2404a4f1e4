"""The angle-range spectrum of a sweep, for people to look at."""

import numpy as np

from marvel.constants import LIGHT_M_S
from marvel.messages import ChirpValues
from marvel.radio.doppler import DopplerRemover
from marvel.rig import Rig


def angle_range_spectrum(rig: Rig, chirps: ChirpValues) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Angles [rad], ranges [m], and power (tags, angles, ranges) over the noise of one chirp."""
    angles_rad = np.radians(np.arange(-90.0, 90.5, 1.5))
    ranges_m = np.arange(0.0, 65.0, 0.5)
    directions = np.c_[np.cos(angles_rad), np.sin(angles_rad), np.zeros_like(angles_rad)]
    steering = np.exp(-2j * np.pi / rig.wavelength_m * directions @ rig.rx_antennas_m.T)
    delays = np.exp(4j * np.pi / LIGHT_M_S * np.outer(rig.chirp_carriers_hz, ranges_m))
    values = DopplerRemover(rig)(chirps).values
    return angles_rad, ranges_m, np.abs(steering @ values.transpose(0, 2, 1) @ delays / values[0].size) ** 2
