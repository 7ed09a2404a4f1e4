"""Finding how the anchors' frame lies, by laying the path that the ranges show over one that is known."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from marvel.estimation.sensors.imu.history import ImuHistory
from marvel.estimation.sensors.imu.motion import Motion
from marvel.estimation.sensors.ranges import anchors
from marvel.estimation.state import Point
from marvel.messages import Ranges

# Ranges within this time make one point of a path, and it takes this many points to fit a frame.
_TOGETHER_S, _LEAST_POINTS = 0.3, 12
# A fit counts if the path is this many times wider than the fit's errors.
_WIDTH_RATIO = 1.5
# The anchors' frame is taken to be level, unless the tilt is over this and the fit this much better.
TILTED_RAD, _BETTER_RATIO = 0.25, 1.5
_FLAT_M = 0.5  # anchors this near to one plane cannot tell its sides apart


@dataclass
class Frame:
    """Roughly where the anchors are in the states' frame."""

    centre_m: np.ndarray = field(default_factory=lambda: np.full(3, np.nan))  # in their own frame
    world_R_anchors: np.ndarray = field(default_factory=lambda: np.eye(3))
    world_centre_m: np.ndarray = field(default_factory=lambda: np.zeros(3))
    is_level: bool = True  # by assumption; otherwise its tilt was fitted

    @property
    def is_placed(self) -> bool:
        return bool(np.isfinite(self.centre_m).all())

    def from_centre_m(self, places_m: np.ndarray) -> np.ndarray:
        return (places_m - self.centre_m) @ self.world_R_anchors.T


class Locator:
    """The path that the ranges alone show, in the anchors' frame. Each point is found once."""

    def __init__(self) -> None:
        self._points_m: dict[int, np.ndarray] = {}  # by span: the time, then the place

    def path(self, messages: Sequence[Ranges]) -> tuple[np.ndarray, np.ndarray]:
        spans: dict[int, list[Ranges]] = {}
        for ranges in messages:
            spans.setdefault(int(ranges.t_s // _TOGETHER_S), []).append(ranges)
        known, self._points_m, last = self._points_m, {}, None
        for span in sorted(spans)[1:-1]:  # the first and the last are not whole
            if span not in known:
                rows = anchors.rows_of(spans[span])
                if not anchors.fix_a_point(rows.anchors_m, not rows.mix.sum()):
                    continue
                guess_m = rows.anchors_m.mean(axis=0) - [0, 0, 1] if last is None else last[1:]
                place_m = anchors.locate(rows, guess_m)[0]
                known[span] = np.r_[rows.epochs_s.mean(), place_m]
            last = self._points_m[span] = known[span]
        points = np.array(list(self._points_m.values())).reshape(-1, 4)
        return points[:, 0], points[:, 1:]


def round_path(world_m: np.ndarray, located_m: np.ndarray) -> Frame | None:
    """The frame that puts the located points on a path that another radio has given; or None."""
    if len(world_m) < _LEAST_POINTS:
        return None
    world_centre_m, centre_m = world_m.mean(axis=0), located_m.mean(axis=0)
    turn, miss_m, width_m = _overlay(world_m - world_centre_m, located_m - centre_m)
    return (
        Frame(centre_m, turn.as_matrix(), world_centre_m, False)
        if width_m > 2 * _WIDTH_RATIO * miss_m
        else None
    )


class Overlay(NamedTuple):
    """What the IMU's path says of the anchors' frame."""

    up: np.ndarray | None = None  # in that frame, if it is clearly not along the z axis
    handedness: float | None = None  # how many times worse the mirror image fits, if the path can tell


def over_imu(
    imu: ImuHistory, biased: Point, times_s: np.ndarray, located_m: np.ndarray, anchors_m: np.ndarray
) -> Overlay:
    if len(times_s) < _LEAST_POINTS:
        return Overlay()
    motion = Motion(imu, times_s[0], biased, {})
    reckoned_m = np.array([motion.until(t_s).integral.deltaPij() for t_s in times_s])
    up = motion.integral.deltaVij() / np.linalg.norm(motion.integral.deltaVij())
    # Gravity, the first velocity and what is left of the biases add a cubic to the IMU's path.
    cubics = np.linalg.qr(np.vander(times_s - times_s.mean(), 4))[0]
    reckoned_m, located_m = (each - cubics @ (cubics.T @ each) for each in (reckoned_m, located_m))
    handedness = _overlay(-located_m, reckoned_m)[1] / _overlay(located_m, reckoned_m)[1]
    _, extents_m, axes = np.linalg.svd(anchors_m - anchors_m.mean(axis=0))
    if handedness < 1 and extents_m[-1] < _FLAT_M:  # the path was located on the wrong side of their plane
        located_m, handedness = located_m - 2 * np.outer(located_m @ axes[-1], axes[-1]), 1 / handedness

    turn, miss_m, width_m = _overlay(located_m, reckoned_m)
    if width_m < _WIDTH_RATIO * miss_m * min(handedness, 1):
        return Overlay()
    vertical, weights = [0, 0, np.copysign(1, turn.apply(up)[2])], [np.inf] + [1] * len(times_s)
    level = Rotation.align_vectors([vertical, *located_m], [up, *reckoned_m], weights)[0]
    level_miss_m = _rms(located_m - level.apply(reckoned_m))
    is_tilted = abs(turn.apply(up)[2]) < np.cos(TILTED_RAD) and level_miss_m > _BETTER_RATIO * miss_m
    return Overlay(turn.apply(up) if is_tilted and handedness >= 1 else None, handedness)


def _overlay(to_m: np.ndarray, from_m: np.ndarray) -> tuple[Rotation, float, float]:
    """The best turn, the rms error that it leaves, and the paths' rms width across their longest axis."""
    left, moments_m2, right = np.linalg.svd(to_m.T @ from_m / len(to_m))
    turn = Rotation.from_matrix(left * [1, 1, np.linalg.det(left @ right)] @ right)
    return turn, _rms(to_m - turn.apply(from_m)), float(moments_m2[1] ** 0.5)


def _rms(errors_m: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors_m**2)))
