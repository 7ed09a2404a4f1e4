"""Laying the IMU's path into the anchors' frame, from many first guesses at once."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from marvel.estimation.imu import ImuHistory
from marvel.estimation.ranges import reckoning
from marvel.estimation.ranges.anchors import OUTLIER_M, SLOTS, locate, usable
from marvel.estimation.ranges.gyro_bias import GyroBias
from marvel.estimation.ranges.model import OFFSET_SIGMA_M
from marvel.estimation.rotations import exp
from marvel.messages import Ranges

# The unknowns: a small turn of the path, its origin among the anchors, the path's own, the anchors' offsets.
TURN, ORIGIN = slice(0, 3), slice(3, 6)
PATH = slice(6, 6 + reckoning.SIZE)
OFFSETS = slice(PATH.stop, PATH.stop + SLOTS)
SIZE = OFFSETS.stop

ACCEL_BIAS_SIGMA_M_S2, LEVER_SIGMA_M = 0.2, 0.12
# One range per anchor is kept in each such span. Its sigma allows for errors that outlast the span.
SPACING_S, RANGE_SIGMA_M = 0.4, 0.2
ROAMING_SIGMA_M = 3.0
KEPT_GUESSES = 16


@dataclass(frozen=True)
class Samples:
    """The ranges that the fit uses."""

    times_s: np.ndarray  # (n,)
    range_m: np.ndarray  # (n,)
    numbers: np.ndarray  # (n,) rows of anchors_m
    anchors_m: np.ndarray  # (anchors, 3)

    @staticmethod
    def thinned(observations: Sequence[tuple[float, Ranges]]) -> "Samples":
        """Of the anchors that were heard most."""
        kept: dict[tuple[tuple[float, ...], float], tuple[float, float]] = {}
        for t_s, ranges in observations:
            for place_m, range_m in zip(*usable(ranges), strict=True):
                kept.setdefault((tuple(place_m), t_s // SPACING_S), (t_s, range_m))
        places_m = [place_m for place_m, _ in Counter(place_m for place_m, _ in kept).most_common(SLOTS)]
        rows = [(*row, places_m.index(place_m)) for (place_m, _), row in kept.items() if place_m in places_m]
        times_s, ranges_m, numbers = np.reshape(rows, (-1, 3)).T
        return Samples(times_s, ranges_m, numbers.astype(int), np.reshape(places_m, (-1, 3)))


@dataclass(frozen=True)
class Fits:
    """Local minima, best first. The path's frame has z up."""

    path_R_imu: np.ndarray  # (3, 3) at the first sample, of the best fit
    anchors_R_path: np.ndarray  # (fits, 3, 3)
    unknowns: np.ndarray  # (fits, size); the origin is given from the anchors' centre
    cost: np.ndarray  # (fits,) as a sum of squared sigmas
    misses_m: np.ndarray  # (n,) of the best fit
    strain: float  # the part of its cost that comes from the priors, the IMU's noise above all
    cov: np.ndarray  # of the best fit


@dataclass(frozen=True)
class Problem:
    """The ranges beside a path that is linear in its unknowns, all with one row per range."""

    samples: Samples
    base_m: np.ndarray
    slopes: np.ndarray
    mean: np.ndarray  # of the unknowns, before any data
    sigma: np.ndarray

    def misses(self, anchors_R_path: np.ndarray, unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Predicted less measured range (fits, n), and its Jacobian (fits, n, size)."""
        samples = self.samples
        anchors_m = (samples.anchors_m - samples.anchors_m.mean(axis=0))[samples.numbers]
        path_m = self.base_m + (self.slopes @ unknowns[:, PATH].T).transpose(2, 0, 1)
        turned_m = path_m @ anchors_R_path.mT
        away_m = turned_m + unknowns[:, None, ORIGIN] - anchors_m
        range_m = np.linalg.norm(away_m, axis=2)
        sight = away_m / np.maximum(range_m, 1e-6)[..., None]
        jacobian = np.empty((*range_m.shape, SIZE))
        jacobian[..., TURN], jacobian[..., ORIGIN] = np.cross(turned_m, sight), sight
        jacobian[..., PATH] = ((sight @ anchors_R_path).swapaxes(0, 1) @ self.slopes).swapaxes(0, 1)
        jacobian[..., OFFSETS] = np.eye(SLOTS)[samples.numbers]
        return range_m + unknowns[:, OFFSETS][:, samples.numbers] - samples.range_m, jacobian

    def descend(
        self, path_R_imu: np.ndarray, rotations: np.ndarray, unknowns: np.ndarray, scales_m: Sequence[float]
    ) -> Fits:
        """A step of Gauss-Newton with a Cauchy loss for each of `scales_m`."""
        # Without damping, a guess that is far out leaps about and never settles.
        damping = np.zeros(SIZE)
        damping[TURN], damping[ORIGIN] = 4.0, 0.3
        for scale_m in scales_m:
            misses_m, jacobian = self.misses(rotations, unknowns)
            weighted = jacobian.mT / (RANGE_SIGMA_M**2 * (1 + (misses_m / scale_m) ** 2))[:, None]
            information = weighted @ jacobian + np.diag(self.sigma**-2.0)
            gradient = weighted @ misses_m[..., None] + ((unknowns - self.mean) / self.sigma**2)[..., None]
            unknowns = unknowns - np.linalg.solve(information + np.diag(damping), gradient)[..., 0]
            rotations = exp(unknowns[:, TURN]) @ rotations
            unknowns[:, TURN] = 0
        misses_m, _ = self.misses(rotations, unknowns)
        cost = (OUTLIER_M / RANGE_SIGMA_M) ** 2 * np.log1p((misses_m / OUTLIER_M) ** 2).sum(axis=1)
        strain = (((unknowns - self.mean) / self.sigma) ** 2).sum(axis=1)
        cost += strain
        order = _distinct(cost, rotations, unknowns[:, ORIGIN])
        best = misses_m[order[0]], strain[order[0]], np.linalg.inv(information[order[0]])
        return Fits(path_R_imu, rotations[order], unknowns[order], cost[order], *best)


def fit_start(samples: Samples, imu: ImuHistory, bias: GyroBias) -> Fits:
    mean, sigma = _prior(bias)
    times_s, rows = np.unique(samples.times_s, return_inverse=True)
    path = reckoning.Reckoning(imu, times_s)
    path_R_imu, along = _keep_near(path, mean[PATH], sigma[PATH])
    rotations, unknowns = _guesses(samples, along)
    for scales_m in ([3.0, 3.0, 2.0, 1.0, 1.0, 0.5], [0.5] + [OUTLIER_M] * 4, [OUTLIER_M] * 5):
        # The path is made again about the best fit, since the gyro's bias acts far from linearly.
        turn = unknowns[0, PATH][reckoning.TURN].copy()
        path_R_imu = exp(turn) @ path_R_imu
        unknowns[:, PATH][:, reckoning.TURN] -= turn
        base_m, slopes = path.about(path_R_imu, unknowns[0, PATH])
        problem = Problem(samples, base_m[rows], slopes[rows], mean, sigma)
        fits = problem.descend(path_R_imu, rotations, unknowns, scales_m)
        rotations, unknowns = fits.anchors_R_path, fits.unknowns.copy()
    return fits


def _prior(bias: GyroBias) -> tuple[np.ndarray, np.ndarray]:
    mean, sigma = np.zeros(SIZE), np.ones(SIZE)
    sigma[TURN], sigma[ORIGIN], sigma[OFFSETS] = 3.0, 1e3, OFFSET_SIGMA_M
    path = sigma[PATH]
    path[reckoning.TURN] = 0.5, 0.5, 1e-3  # the path's heading is in TURN already
    path[reckoning.VELOCITY], path[reckoning.LEVER] = 3.0, LEVER_SIGMA_M
    path[reckoning.ACCEL_BIAS], path[reckoning.GYRO_BIAS] = ACCEL_BIAS_SIGMA_M_S2, bias.sigma_rad_s
    mean[PATH][reckoning.GYRO_BIAS] = bias.mean_rad_s
    return mean, sigma


def _keep_near(
    path: reckoning.Reckoning, mean: np.ndarray, sigma: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A first attitude and the path's unknowns, knowing only that the vehicle does not fall or fly off."""
    up = path.first_force_m_s2 + 1e-9
    rotation, along = Rotation.align_vectors([0, 0, 1], up)[0].as_matrix(), mean
    for _ in range(4):
        base_m, slopes = path.about(rotation, along)
        rows = slopes.reshape(-1, reckoning.SIZE) / ROAMING_SIGMA_M
        information = rows.T @ rows + np.diag(sigma**-2.0)
        along = np.linalg.solve(information, mean / sigma**2 - rows.T @ base_m.ravel() / ROAMING_SIGMA_M)
        rotation = exp(along[reckoning.TURN]) @ rotation
        along[reckoning.TURN] = 0
    return rotation, along


def _guesses(samples: Samples, along: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The 24 ways to turn a cube, on each side of the plane that the anchors lie nearest to."""
    anchors_m = samples.anchors_m - samples.anchors_m.mean(axis=0)
    aside_m = np.linalg.svd(anchors_m)[2][-1] * np.median(samples.range_m)
    turns = Rotation.create_group("O").as_matrix()
    unknowns = np.zeros((2, len(turns), SIZE))
    unknowns[..., PATH] = along
    for side, guess_m in enumerate([aside_m, -aside_m]):
        unknowns[side, :, ORIGIN] = locate(anchors_m[samples.numbers], samples.range_m, guess_m)
    return np.concatenate([turns, turns]), unknowns.reshape(2 * len(turns), -1)


def _distinct(cost: np.ndarray, rotations: np.ndarray, origins_m: np.ndarray) -> np.ndarray:
    """The best fits in order, less those that have run into a better one."""
    order = cost.argsort()
    poses = np.c_[rotations.reshape(-1, 9), origins_m / 3][order]
    repeats = np.tril(np.abs(poses[:, None] - poses).max(axis=2) < 0.1, -1).any(axis=1)
    return order[~repeats][:KEPT_GUESSES]
