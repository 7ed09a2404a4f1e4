"""Where the radio waves go: signal strength, and reflectors as mirror images of the antennas."""

from dataclasses import dataclass

import numpy as np

from marvel.simulation.scenario import SceneName

GROUND_Z_M = -1.5  # the terminal stands on a tripod
_SNR_AT_50_M_DB = 17.0
_STRONGEST_AT_M = 5.0
_CLEARANCE_M = 1.0


@dataclass(frozen=True)
class Site:
    """The cylinder, in the terminal's frame, that the vehicle stays in. Reflectors stand clear of it."""

    centre_m: tuple[float, float]
    radius_m: float
    top_m: float


@dataclass(frozen=True)
class Mirror:
    """The plane `normal . x = offset_m`."""

    normal: np.ndarray
    offset_m: float
    gain: complex

    def image(self, points_m: np.ndarray) -> np.ndarray:
        return points_m - 2 * np.outer(points_m @ self.normal - self.offset_m, self.normal)


@dataclass(frozen=True)
class Scene:
    mirrors: tuple[Mirror, ...] = ()
    loss_db: float = 0.0
    extra_path_m: float = 0.0  # each way
    calibration_error_deg: float = 6.0
    jitter_deg: float = 4.0

    def amplitude(self, distance_m: np.ndarray) -> np.ndarray:
        """Of the direct path in one dechirped chirp, in units of the noise's rms."""
        at_50_m = 10 ** ((_SNR_AT_50_M_DB - self.loss_db) / 20)
        return at_50_m * (50.0 / np.maximum(distance_m, _STRONGEST_AT_M)) ** 2


def build_scene(name: SceneName, site: Site, rng: np.random.Generator) -> Scene:
    if name == "free_space":
        return Scene(calibration_error_deg=0.0, jitter_deg=0.0)
    if name == "open_field":
        return Scene(_field(site, rng))
    return Scene(_building(site, rng), loss_db=20.0, extra_path_m=0.45)


def _field(site: Site, rng: np.random.Generator) -> tuple[Mirror, ...]:
    bearing_rad = np.arctan2(site.centre_m[1], site.centre_m[0])
    mirrors = [Mirror(np.array([0.0, 0.0, 1.0]), GROUND_Z_M, -0.45)]
    for side in (-1, 1):
        normal = _level(bearing_rad + side * np.pi / 2 + rng.uniform(-0.1, 0.1))
        offset_m = max(rng.uniform(10, 25), _reach_m(site, normal) + _CLEARANCE_M)
        mirrors.append(Mirror(normal, offset_m, _gain(rng, 0.3, 0.35)))
    behind = _level(np.pi + rng.uniform(-0.1, 0.1))
    offset_m = max(rng.uniform(3, 10), _reach_m(site, behind) + _CLEARANCE_M)
    return (*mirrors, Mirror(behind, offset_m, _gain(rng, 0.25, 0.25)))


def _building(site: Site, rng: np.random.Generator) -> tuple[Mirror, ...]:
    up = np.array([0.0, 0.0, 1.0])
    ceiling_m = max(GROUND_Z_M + rng.uniform(3, 4), site.top_m + 0.3)
    planes = [(up, GROUND_Z_M), (up, ceiling_m)]
    for azimuth_rad in rng.uniform(-0.3, 0.3) + np.pi / 2 * np.arange(4):
        normal = _level(azimuth_rad)
        planes.append((normal, _reach_m(site, normal) + rng.uniform(_CLEARANCE_M, 5)))
    return tuple(Mirror(normal, offset_m, _gain(rng, 0.25, 0.35)) for normal, offset_m in planes)


def _level(azimuth_rad: float) -> np.ndarray:
    return np.array([np.cos(azimuth_rad), np.sin(azimuth_rad), 0.0])


def _reach_m(site: Site, direction: np.ndarray) -> float:
    """How far the terminal and the site extend in a level direction."""
    return max(0.0, float(direction[:2] @ site.centre_m) + site.radius_m)


def _gain(rng: np.random.Generator, low: float, high: float) -> complex:
    return complex(rng.uniform(low, high) * np.exp(2j * np.pi * rng.random()))
