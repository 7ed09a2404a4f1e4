"""Laying the IMU's path into the anchors' frame, from many first guesses at once."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from marvel.estimation.rotations import exp
from marvel.estimation.sensors.imu.history import ImuHistory
from marvel.estimation.sensors.ranges.anchors import SLOTS, locate, usable
from marvel.estimation.settings import Settings
from marvel.estimation.start import ranges_path
from marvel.estimation.start.gyro_bias import GyroBias
from marvel.messages import Ranges

# The unknowns: a small turn of the path, its origin among the anchors, the path's own, the anchors' offsets.
TURN, ORIGIN = slice(0, 3), slice(3, 6)
PATH = slice(6, 6 + ranges_path.SIZE)
OFFSETS = slice(PATH.stop, PATH.stop + SLOTS)
SIZE = OFFSETS.stop

SPACING_S = 0.4  # one range per anchor is kept in each such span
ROAMING_SIGMA_M = 3.0
KEPT_GUESSES = 16
_ROUGH_M = [3.0, 3.0, 2.0, 1.0, 1.0, 0.5]  # scales of the loss in the first steps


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
    prior_cost: float  # the part of its cost that comes from the priors, the IMU's noise above all
    cov: np.ndarray  # of the best fit


@dataclass(frozen=True)
class Problem:
    """The ranges beside a path that is linear in its unknowns, all with one row per range."""

    samples: Samples
    base_m: np.ndarray
    slopes: np.ndarray
    mean: np.ndarray  # of the unknowns, before any data
    sigma: np.ndarray
    noise_m: float
    outlier_m: float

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
            weighted = jacobian.mT / (self.noise_m**2 * (1 + (misses_m / scale_m) ** 2))[:, None]
            information = weighted @ jacobian + np.diag(self.sigma**-2.0)
            gradient = weighted @ misses_m[..., None] + ((unknowns - self.mean) / self.sigma**2)[..., None]
            unknowns = unknowns - np.linalg.solve(information + np.diag(damping), gradient)[..., 0]
            rotations = exp(unknowns[:, TURN]) @ rotations
            unknowns[:, TURN] = 0
        misses_m, _ = self.misses(rotations, unknowns)
        cost = (self.outlier_m / self.noise_m) ** 2 * np.log1p((misses_m / self.outlier_m) ** 2).sum(axis=1)
        prior_cost = (((unknowns - self.mean) / self.sigma) ** 2).sum(axis=1)
        cost += prior_cost
        order = _distinct(cost, rotations, unknowns[:, ORIGIN])
        best = misses_m[order[0]], prior_cost[order[0]], np.linalg.inv(information[order[0]])
        return Fits(path_R_imu, rotations[order], unknowns[order], cost[order], *best)


def fit_start(samples: Samples, imu: ImuHistory, bias: GyroBias, settings: Settings) -> Fits:
    mean, sigma = _prior(bias, settings)
    noise_m, outlier_m = settings.ranges_start.noise_m, settings.ranges.outlier_m
    times_s, rows = np.unique(samples.times_s, return_inverse=True)
    path = ranges_path.AntennaPath(imu, times_s)
    path_R_imu, along = _keep_near(path, mean[PATH], sigma[PATH])
    rotations, unknowns = _guesses(samples, along, outlier_m)
    for scales_m in (_ROUGH_M, [0.5] + [outlier_m] * 4, [outlier_m] * 5):
        # The path is made again about the best fit, since the gyro's bias acts far from linearly.
        turn = unknowns[0, PATH][ranges_path.TURN].copy()
        path_R_imu = exp(turn) @ path_R_imu
        unknowns[:, PATH][:, ranges_path.TURN] -= turn
        base_m, slopes = path.about(path_R_imu, unknowns[0, PATH])
        problem = Problem(samples, base_m[rows], slopes[rows], mean, sigma, noise_m, outlier_m)
        fits = problem.descend(path_R_imu, rotations, unknowns, scales_m)
        rotations, unknowns = fits.anchors_R_path, fits.unknowns.copy()
    return fits


def fit_anchors(samples: Samples, path_m: np.ndarray, settings: Settings) -> Fits:
    """To a path that is known, with a place for each sample."""
    mean, sigma = _prior(GyroBias(np.zeros(3), 1.0), settings)
    outlier_m, slopes = settings.ranges.outlier_m, np.zeros((len(path_m), 3, ranges_path.SIZE))
    problem = Problem(samples, path_m, slopes, mean, sigma, settings.ranges_start.noise_m, outlier_m)
    return problem.descend(np.eye(3), *_guesses(samples, mean[PATH], outlier_m), _ROUGH_M + [outlier_m] * 8)


def _prior(bias: GyroBias, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    mean, sigma = np.zeros(SIZE), np.ones(SIZE)
    sigma[TURN], sigma[ORIGIN], sigma[OFFSETS] = 3.0, 1e3, settings.ranges.offset_m
    path = sigma[PATH]
    path[ranges_path.TURN] = 0.5, 0.5, 1e-3  # the path's heading is in TURN already
    path[ranges_path.VELOCITY], path[ranges_path.LEVER] = 3.0, settings.ranges.lever_arm_m
    path[ranges_path.ACCEL_BIAS], path[ranges_path.GYRO_BIAS] = (
        settings.ranges_start.accel_bias_m_s2,
        bias.sigma_rad_s,
    )
    mean[PATH][ranges_path.GYRO_BIAS] = bias.mean_rad_s
    return mean, sigma


def _keep_near(
    path: ranges_path.AntennaPath, mean: np.ndarray, sigma: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A first attitude and the path's unknowns, knowing only that the vehicle does not fall or fly off."""
    up = path.first_up + 1e-9
    rotation, along = Rotation.align_vectors([0, 0, 1], up)[0].as_matrix(), mean
    for _ in range(4):
        base_m, slopes = path.about(rotation, along)
        rows = slopes.reshape(-1, ranges_path.SIZE) / ROAMING_SIGMA_M
        information = rows.T @ rows + np.diag(sigma**-2.0)
        along = np.linalg.solve(information, mean / sigma**2 - rows.T @ base_m.ravel() / ROAMING_SIGMA_M)
        rotation = exp(along[ranges_path.TURN]) @ rotation
        along[ranges_path.TURN] = 0
    return rotation, along


def _guesses(samples: Samples, along: np.ndarray, outlier_m: float) -> tuple[np.ndarray, np.ndarray]:
    """The 24 ways to turn a cube, on each side of the plane that the anchors lie nearest to."""
    anchors_m = samples.anchors_m - samples.anchors_m.mean(axis=0)
    aside_m = np.linalg.svd(anchors_m)[2][-1] * np.median(samples.range_m)
    turns = Rotation.create_group("O").as_matrix()
    unknowns = np.zeros((2, len(turns), SIZE))
    unknowns[..., PATH] = along
    for side, guess_m in enumerate([aside_m, -aside_m]):
        unknowns[side, :, ORIGIN] = locate(anchors_m[samples.numbers], samples.range_m, guess_m, outlier_m)
    return np.concatenate([turns, turns]), unknowns.reshape(2 * len(turns), -1)


def _distinct(cost: np.ndarray, rotations: np.ndarray, origins_m: np.ndarray) -> np.ndarray:
    """The best fits in order, less those that have run into a better one."""
    order = cost.argsort()
    poses = np.c_[rotations.reshape(-1, 9), origins_m / 3][order]
    repeats = np.tril(np.abs(poses[:, None] - poses).max(axis=2) < 0.1, -1).any(axis=1)
    return order[~repeats][:KEPT_GUESSES]
