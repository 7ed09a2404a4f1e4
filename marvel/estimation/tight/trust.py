"""Whether the estimate can be believed, whatever its covariance says."""

import numpy as np

from marvel.estimation.belief import ACCEL_BIAS, GYRO_BIAS

DISAGREE = "the radio and the IMU disagree"
# Larger biases than these are how a fit explains away an IMU with wrong axes or units.
MAX_ACCEL_BIAS_M_S2, MAX_GYRO_BIAS_RAD_S = 1.0, 0.18
# A fade can upset the range, the angle or a tag or two for a while. Most of the carriers at once is graver.
SMOOTHING, GRAVE_SMOOTHING = 0.1, 0.3
SURPRISE_SIGMAS = 3.0
# Above the first share of dissenting sweeps the estimate is doubted, until it falls below the second.
MAX_SHARE, CALM_SHARE = 0.5, 0.15


def plausible(vector: np.ndarray) -> bool:
    accel_m_s2, gyro_rad_s = np.abs(vector[ACCEL_BIAS]).max(), np.abs(vector[GYRO_BIAS]).max()
    return bool(accel_m_s2 < MAX_ACCEL_BIAS_M_S2 and gyro_rad_s < MAX_GYRO_BIAS_RAD_S)


class Dissent:
    """The running share of sweeps that contradict the estimate."""

    def __init__(self) -> None:
        self._share = 0.0
        self.doubted = False

    @property
    def calm(self) -> bool:
        return self._share < SMOOTHING / 2

    def add(self, surprise_sigmas: float, carriers_share: float) -> None:
        """How far off the range or angle was, and what share of the carriers did not fit."""
        dissents = surprise_sigmas > SURPRISE_SIGMAS or carriers_share >= 0.5
        self._share += (GRAVE_SMOOTHING if carriers_share > 0.5 else SMOOTHING) * (dissents - self._share)
        self.doubted = self._share > (CALM_SHARE if self.doubted else MAX_SHARE)
