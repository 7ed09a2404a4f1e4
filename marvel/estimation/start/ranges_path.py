"""The antenna's path by the IMU alone, as a linear function of all that is unknown about it."""

import numpy as np

from marvel.constants import GRAVITY_M_S2
from marvel.estimation import state
from marvel.estimation.rotations import skew
from marvel.estimation.sensors.imu.history import ImuHistory
from marvel.estimation.start.reckoning import Reckoning

# The unknowns: a small turn of the first attitude, the first velocity, the biases, the antenna's place on
# the IMU, and the weights of the shapes that the IMU's noise gives a path, each of unit variance.
TURN, VELOCITY, ACCEL_BIAS, GYRO_BIAS, LEVER = (slice(n, n + 3) for n in range(0, 15, 3))
NOISE_SHAPES = 5
SIZE = LEVER.stop + 3 * NOISE_SHAPES
_INERTIAL = np.r_[state.ATTITUDE, state.VELOCITY, state.ACCEL_BIAS, state.GYRO_BIAS]


class AntennaPath:
    """Places at `times_s`, in a frame with z up whose origin is the IMU's first position."""

    def __init__(self, imu: ImuHistory, times_s: np.ndarray) -> None:
        self._reckoning = Reckoning(imu, times_s)
        tilt, _, accel = imu.densities(times_s[0], times_s[-1])
        self._noise_m = _noise_shapes(times_s - times_s[0], tilt, accel)
        first_second = int(times_s.searchsorted(times_s[0] + 1.0))
        self.first_up = self._reckoning.ups(np.zeros((1, 3)), first_second)[0]

    def about(self, rotation: np.ndarray, unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`base_m` (n, 3) and `slopes` (n, 3, SIZE): near `unknowns`, the path is `base_m + slopes @ x`.

        `rotation` is the first attitude, so the turn in `unknowns` must be zero.
        """
        vector = np.zeros((1, state.INERTIAL))
        vector[0, _INERTIAL] = unknowns[: LEVER.start]
        attitudes, position_m, _, by_attitude, by_position = (
            part[0] for part in self._reckoning.path(rotation[None], vector)
        )
        by_inertial = (by_position - skew(attitudes @ unknowns[LEVER]) @ by_attitude)[..., _INERTIAL]
        slopes = np.concatenate([by_inertial, attitudes, self._noise_m], axis=2)
        return position_m - by_inertial @ unknowns[: LEVER.start], slopes


def _noise_shapes(elapsed_s: np.ndarray, gyro_density: float, accel_density: float) -> np.ndarray:
    """The largest principal components of the drift that white noise causes, (n, 3, 3 * NOISE_SHAPES)."""
    kicks_s, step_s = np.linspace(0, elapsed_s[-1], 50, endpoint=False, retstep=True)
    since_s = np.maximum(elapsed_s[:, None] - kicks_s, 0)
    by_accel = np.sqrt(accel_density * step_s) * since_s
    by_tilt = np.sqrt(gyro_density * step_s) * GRAVITY_M_S2 * since_s**2 / 2
    shapes = np.zeros((len(elapsed_s), 3, 3, NOISE_SHAPES))
    for axis, response in enumerate([np.c_[by_accel, by_tilt]] * 2 + [by_accel]):
        vectors, sizes, _ = np.linalg.svd(response, full_matrices=False)
        shapes[:, axis, axis] = (vectors * sizes)[:, :NOISE_SHAPES]
    return shapes.reshape(len(elapsed_s), 3, -1)
