"""The linear initialisation: position, velocity, gravity and the lever arm, with rotations from the gyro.

The paper keeps a position and a velocity per sweep. Eliminating them gives the same answer from a far
smaller system, in which the IMU's drift appears as correlated noise. The terminal's heading, which the
paper takes as known, enters the right-hand side alone, so every heading is tried with one factorisation.
"""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.linalg import solve_triangular
from scipy.spatial.transform import Rotation

from marvel.constants import GRAVITY_M_S2
from marvel.messages import ImuBatch

# The unknowns, three of each, and how far from zero each is expected to be.
_POSITION, _VELOCITY, _GRAVITY, _LEVER, _ACCEL_BIAS, _GYRO_BIAS = (slice(n, n + 3) for n in range(0, 18, 3))
_PRIOR_SIGMAS = np.r_[[100.0] * 3, [3.0] * 3, 0.5, 0.5, 0.01, [0.1] * 3, [0.1] * 3, 0.05, 0.05, 0.05]
_HEADINGS_RAD = np.radians(np.arange(0.0, 360.0, 1.0))
_ROUNDS = 4  # the system is solved again as the gyro's bias settles
_UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True)
class LinearStart:
    """The IMU's motion along the terminal's axes, at the times of the positions that were given."""

    position_m: np.ndarray  # (n, 3)
    velocity_m_s: np.ndarray  # (n, 3)
    rotation: Rotation  # (n,) terminal_R_imu
    lever_m: np.ndarray  # the tags' centre in the IMU's frame
    gyro_bias_rad_s: np.ndarray
    accel_bias_m_s2: np.ndarray
    heading_sigma_rad: float
    cost: float  # the sum of the squared, whitened residuals


def linear_start(
    imu: ImuBatch, times_s: np.ndarray, tags_m: np.ndarray, sigmas_m: np.ndarray, drift_density: float
) -> LinearStart:
    """Fit the IMU's samples to measured positions `tags_m` (n, 3), whose noise per axis is `sigmas_m`."""
    elapsed_s = times_s - imu.times_s[0]
    early_s, late_s = np.minimum.outer(elapsed_s, elapsed_s), np.maximum.outer(elapsed_s, elapsed_s)
    drift_m2 = drift_density**2 * early_s**2 * (3 * late_s - early_s) / 6
    roots = [np.linalg.cholesky(drift_m2 + sigma_m**2 * np.eye(len(times_s))) for sigma_m in sigmas_m]
    centre_m = tags_m.mean(axis=0)
    turns = Rotation.from_rotvec(np.outer(_HEADINGS_RAD, _UP))
    turned_m = np.einsum("hij,nj->nih", turns.as_matrix(), tags_m - centre_m)
    rows = np.minimum(np.searchsorted(imu.times_s, times_s), len(imu.times_s) - 1)

    gyro_bias_rad_s = np.zeros(3)
    for _ in range(_ROUNDS):
        rotation = _levelled_rotations(imu, gyro_bias_rad_s)
        velocity = _integrate(_acceleration_model(imu, rotation), imu.times_s)
        velocity[:, :, _VELOCITY] = np.eye(3)
        position = _integrate(velocity, imu.times_s)[rows]
        position[:, :, _POSITION] = np.eye(3)
        tags = position.copy()
        tags[:, :, _LEVER] = rotation[rows]
        system = np.concatenate([tags[..., :-1], turned_m - tags[..., -1:]], axis=2)
        whitened = [solve_triangular(root, system[:, axis], lower=True) for axis, root in enumerate(roots)]
        unknowns, best, heading_sigma_rad, cost = _solve(np.vstack(whitened), gyro_bias_rad_s)
        gyro_bias_rad_s = gyro_bias_rad_s + unknowns[_GYRO_BIAS]

    back, solution = turns[best].inv(), np.r_[unknowns, 1.0]
    # What gravity was found to lack is a tilt of the whole frame.
    tilt = Rotation.from_rotvec(np.cross(_UP, unknowns[_GRAVITY]) / GRAVITY_M_S2)
    return LinearStart(
        position_m=centre_m + back.apply(position @ solution),
        velocity_m_s=back.apply(velocity[rows] @ solution),
        rotation=back * tilt * Rotation.from_matrix(rotation[rows]),
        lever_m=unknowns[_LEVER],
        gyro_bias_rad_s=gyro_bias_rad_s,
        accel_bias_m_s2=unknowns[_ACCEL_BIAS],
        heading_sigma_rad=heading_sigma_rad,
        cost=cost,
    )


def _levelled_rotations(imu: ImuBatch, gyro_bias_rad_s: np.ndarray) -> np.ndarray:
    """(n, 3, 3) from the gyro, in a frame whose z is the mean specific force."""
    turned_rad = np.diff(_integrate(imu.gyro_rad_s - gyro_bias_rad_s, imu.times_s), axis=0)
    steps = Rotation.from_rotvec(turned_rad).as_matrix()
    rotation = np.array(list(accumulate(steps, np.matmul, initial=np.eye(3))))
    mean_force = np.einsum("nij,nj->i", rotation, imu.accel_m_s2)
    return Rotation.align_vectors([_UP], [mean_force])[0].as_matrix() @ rotation


def _acceleration_model(imu: ImuBatch, rotation: np.ndarray) -> np.ndarray:
    """(n, 3, unknowns + 1): acceleration, linear in the unknowns; the last column is the constant."""
    force = np.einsum("nij,nj->ni", rotation, imu.accel_m_s2)
    swept = _integrate(rotation, imu.times_s)
    model = np.zeros((len(force), 3, len(_PRIOR_SIGMAS) + 1))
    model[:, :, _GRAVITY] = np.eye(3)
    model[:, :, _ACCEL_BIAS] = -rotation
    model[:, :, _GYRO_BIAS] = np.cross(force[:, :, None], swept - swept.mean(axis=0), axis=1)
    model[:, :, -1] = force - GRAVITY_M_S2 * _UP
    return model


def _solve(whitened: np.ndarray, gyro_bias_rad_s: np.ndarray) -> tuple[np.ndarray, int, float, float]:
    """The unknowns at the best heading, and that heading's index, uncertainty and cost."""
    count = len(_PRIOR_SIGMAS)
    prior = np.c_[np.eye(count), np.zeros((count, len(_HEADINGS_RAD)))]
    prior[_GYRO_BIAS, count:] = -gyro_bias_rad_s[:, None]
    design, wanted = np.hsplit(np.vstack([whitened, prior / _PRIOR_SIGMAS[:, None]]), [count])
    unknowns = np.linalg.pinv(design) @ wanted
    costs = np.sum((design @ unknowns - wanted) ** 2, axis=0)
    best = int(costs.argmin())
    off_rad = np.angle(np.exp(1j * (_HEADINGS_RAD - _HEADINGS_RAD[best])))
    variance = np.average(off_rad**2, weights=np.exp((costs[best] - costs) / 2))
    return unknowns[:, best], best, float(np.sqrt(variance)), float(costs[best])


def _integrate(values: np.ndarray, times_s: np.ndarray) -> np.ndarray:
    return cumulative_trapezoid(values, times_s, axis=0, initial=0)
