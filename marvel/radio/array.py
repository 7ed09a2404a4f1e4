"""What an array of antennas can tell about direction."""

import numpy as np

# An array narrower than this along an axis measures nothing along it.
MIN_SPREAD_M = 0.01
# Directions whose phases differ by less than this over the array, rms, are in one lobe.
LOBE_RAD = 1.5
_GRID_RAD = 0.5


class AntennaArray:
    """The axes along which the antennas spread. A direction shows only as its cosines to these."""

    def __init__(self, antennas_m: np.ndarray, wavelength_m: float = 0.33) -> None:
        _, spreads, axes = np.linalg.svd(antennas_m - antennas_m.mean(axis=0), full_matrices=False)
        spreads_m = spreads / np.sqrt(len(antennas_m))
        rank = max(1, int((spreads_m > MIN_SPREAD_M).sum()))
        self.axes = axes[:rank]  # (rank, 3), widest first
        self.spreads_m = spreads_m[:rank]  # rms
        self._rad_per_cosine = 2 * np.pi / wavelength_m * self.spreads_m
        self.sees_elevation = bool(np.abs(self.axes[:, 2]).max() > 0.1)
        # Of the directions with the same cosines, take the one most nearly ahead, or failing that above.
        unseen = np.array([1.0, 0.0, 1e-3]) @ (np.eye(3) - self.axes.T @ self.axes)
        self._ahead = unseen / max(float(np.linalg.norm(unseen)), 1e-6)

    def directions(self, cosines: np.ndarray) -> np.ndarray:
        """Unit vectors (n, 3) from cosines (n, rank)."""
        rest = np.sqrt(np.maximum(1 - (cosines**2).sum(axis=1, keepdims=True), 0))
        vectors = cosines @ self.axes + rest * self._ahead
        return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-9)

    def same_lobe(self, cosines: np.ndarray, other: np.ndarray) -> np.ndarray:
        return (((cosines - other) * self._rad_per_cosine) ** 2).sum(axis=-1) < LOBE_RAD**2

    def grid(self, step_rad: float) -> np.ndarray:
        """Cosines (n, rank) that cover the half-space ahead; more finely, if the beam is too narrow."""
        step_rad = min(step_rad, _GRID_RAD / self._rad_per_cosine[0])
        angles = np.arange(-np.pi / 2, np.pi / 2 + step_rad / 2, step_rad)
        if len(self.axes) == 1:
            return np.sin(angles)[:, None]
        # A coarser second axis keeps the grid small; refinement makes up for it.
        stride = int(np.clip(_GRID_RAD / self._rad_per_cosine[1] / step_rad, 1, 4))
        azimuth, elevation = np.meshgrid(angles, angles[::stride] if self.sees_elevation else [0.0])
        vectors = [
            np.cos(elevation) * np.cos(azimuth),
            np.cos(elevation) * np.sin(azimuth),
            np.sin(elevation),
        ]
        return np.stack(vectors, axis=-1).reshape(-1, 3) @ self.axes.T
