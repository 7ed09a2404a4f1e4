"""What the terminal should measure of tags at given places."""

import numpy as np

from marvel.estimation.rotations import nearest_rotation
from marvel.estimation.sensors.sensor import Mount
from marvel.messages import Fix
from marvel.radio.array import AntennaArray
from marvel.rig import Rig

# The spread of three antennas 16 cm apart, for which the noise of a cosine is stated.
_USUAL_SPREAD_M = 0.13
_SHAPE_ERROR = 0.1  # of the tags' squared distances in the rig


class Geometry:
    def __init__(self, rig: Rig) -> None:
        self._tx_m = np.array(rig.terminal.tx_antenna_m)
        self._array = AntennaArray(rig.rx_antennas_m)
        # A fix holds the y and z of a direction. A line of antennas fixes only the cosine along it.
        self.axes = self._array.axes
        if len(self.axes) > 1:
            self.axes = np.eye(3)[1 : 3 if self._array.sees_elevation else 2]
        spreads_m = np.maximum((rig.rx_antennas_m @ self.axes.T).std(axis=0), 0.01)
        self.cosine_noise = _USUAL_SPREAD_M / spreads_m
        _, extents, axes = np.linalg.svd(rig.tag_positions_m)
        self.tag_axes = axes[: 3 if extents[2] > 0.05 else 2]  # in the tags' frame
        # Tag k lies at `tag_weights[k] @ mount` in the IMU's frame; see Backscatter.setup.
        self.tag_weights = np.c_[np.ones(len(rig.tags)), rig.tag_positions_m @ self.tag_axes.T]
        self.radius_m = float(np.linalg.norm(rig.tag_positions_m, axis=1).max())

    def sight(self, points_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Range and cosines (..., 1 + axes) of points in the terminal's frame, and their gradients."""
        outward_m = points_m - self._tx_m
        back_m = np.sqrt((points_m * points_m).sum(axis=-1, keepdims=True) + 1e-9)
        out_m = np.sqrt((outward_m * outward_m).sum(axis=-1, keepdims=True) + 1e-9)
        unit = points_m / back_m
        cosines = unit @ self.axes.T
        by_range = (unit + outward_m / out_m)[..., None, :] / 2
        by_cosines = (self.axes - cosines[..., None] * unit[..., None, :]) / back_m[..., None]
        values = np.concatenate([(back_m + out_m) / 2, cosines], axis=-1)
        return values, np.concatenate([by_range, by_cosines], axis=-2)

    def directions(self, fix: Fix) -> np.ndarray:
        """(tags, 3), level where there is no elevation."""
        y, z = np.sin(fix.angle_rad), np.sin(np.where(np.isnan(fix.elevation_rad), 0, fix.elevation_rad))
        return np.array([np.sqrt(np.maximum(1 - y * y - z * z, 0)), y, z]).T

    def measured(self, fix: Fix) -> np.ndarray:
        """Each tag's range and cosines, in the order of `sight`."""
        return np.concatenate([fix.range_m[:, None], self.directions(fix) @ self.axes.T], axis=1)

    def locate(self, fix: Fix) -> np.ndarray:
        """The tags' centre in the terminal's frame, from one fix alone."""
        heard = np.isfinite(fix.range_m)
        return np.median(np.maximum(fix.range_m[heard, None], 0.5) * self.directions(fix)[heard], axis=0)

    def bent_sigmas(self, vector: np.ndarray, cov: np.ndarray) -> float:
        """By how many standard deviations the free axes miss being of unit length and at right angles."""
        axes, count = vector[3:].reshape(-1, 3), len(self.tag_axes)
        blocks = cov[3:, 3:].reshape(count, 3, count, 3)
        misses = axes @ axes.T + np.einsum("iaja->ij", blocks) - np.eye(count)
        variances = (
            np.einsum("ja,iaib,jb->ij", axes, blocks, axes) + np.einsum("iaib,jajb->ij", blocks, blocks) / 2
        )
        variances = (variances + variances.T) * (1 + np.eye(count))
        return float(np.abs(misses / np.sqrt(variances + _SHAPE_ERROR**2)).max())

    def mount(self, vector: np.ndarray, cov: np.ndarray) -> Mount:
        """The rigid pose nearest to the free vectors."""
        rows = vector.reshape(-1, 3)
        imu_T_tags = np.eye(4)
        imu_T_tags[:3, :3], imu_T_tags[:3, 3] = nearest_rotation(rows[1:].T @ self.tag_axes), rows[0]
        variances = cov.diagonal()
        return Mount(imu_T_tags, float(variances[:3].sum() ** 0.5), float(variances[3:].sum() ** 0.5))
