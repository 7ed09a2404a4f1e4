"""The antenna's path by the IMU alone, as a linear function of all that is unknown about it."""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import make_interp_spline

from marvel.constants import GRAVITY_M_S2
from marvel.estimation.imu import ImuHistory
from marvel.estimation.rotations import exp, skew

# The unknowns: a small turn of the first attitude, the first velocity, the biases, the antenna's place on
# the IMU, and the weights of the shapes that the IMU's noise gives a path, each of unit variance.
TURN, VELOCITY, ACCEL_BIAS, GYRO_BIAS, LEVER = (slice(n, n + 3) for n in range(0, 15, 3))
NOISE_SHAPES = 5
SIZE = LEVER.stop + 3 * NOISE_SHAPES


class Reckoning:
    """Places at `times_s`, in a frame with z up whose origin is the IMU's first position."""

    def __init__(self, imu: ImuHistory, times_s: np.ndarray) -> None:
        self._times_s = times_s
        ends_s, self._lengths_s, self._gyro, self._force = imu.steps(times_s[0], times_s[-1])
        self._edges_s = np.append(times_s[0], ends_s)
        self._noise_m = _noise_shapes(times_s - times_s[0], *imu.densities(times_s[0], times_s[-1]))
        self.first_force_m_s2 = self._force[ends_s <= ends_s[0] + 1.0].mean(axis=0)

    def about(self, rotation: np.ndarray, unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`base_m` (n, 3) and `slopes` (n, 3, SIZE): near `unknowns`, the path is `base_m + slopes @ x`.

        `rotation` is the first attitude, so the turn in `unknowns` must be zero.
        """
        lengths_s = self._lengths_s[:, None, None]
        rotations = _chain(rotation, exp((self._gyro - unknowns[GYRO_BIAS]) * lengths_s[:, 0]))
        force = rotations[:-1] @ (self._force - unknowns[ACCEL_BIAS])[..., None]
        turned_s = _running_sum((rotations[:-1] + rotations[1:]) / 2 * lengths_s)
        by_turn = -skew(force[..., 0])
        accel = force - np.array([[0.0], [0.0], [GRAVITY_M_S2]])
        # Columns: the acceleration, then its slopes by the turn and the two biases.
        columns = np.concatenate([accel, by_turn, -rotations[:-1], -by_turn @ turned_s[:-1]], axis=2)
        moved = cumulative_trapezoid(_running_sum(columns * lengths_s), self._edges_s, axis=0, initial=0)
        arm_by_turn = -skew(rotations @ unknowns[LEVER])
        moved[..., 1:4] += arm_by_turn
        moved[..., 7:] -= arm_by_turn @ turned_s
        both = make_interp_spline(self._edges_s, np.concatenate([moved, rotations], axis=2), k=1)
        moved = both(self._times_s)
        by_velocity = np.multiply.outer(self._times_s - self._times_s[0], np.eye(3))
        slopes = np.concatenate([moved[..., 1:4], by_velocity, moved[..., 4:], self._noise_m], axis=2)
        biases = slice(ACCEL_BIAS.start, GYRO_BIAS.stop)
        return moved[..., 0] - slopes[..., biases] @ unknowns[biases], slopes


def _chain(first: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """Running products of rotations, by doubling, since a loop over samples is slow."""
    products, reach = np.concatenate([first[None], turns]), 1
    while reach < len(products):
        products[reach:] = products[:-reach] @ products[reach:]
        reach *= 2
    return products


def _running_sum(parts: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros_like(parts[:1]), np.cumsum(parts, axis=0)])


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
