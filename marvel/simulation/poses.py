"""Motion as the simulator sees it: the tags' pose in the terminal's frame, at any time.

Times here are elapsed seconds: the IMU's clock less the rig's `radio_start_s`.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from marvel.rig import Placement


class Poses(NamedTuple):
    position_m: np.ndarray  # (n, 3)
    rotation: np.ndarray  # (n, 3, 3)

    def compose(self, placement: Placement) -> "Poses":
        """The poses of a frame that is fixed in this one."""
        rotation = Rotation.from_quat(placement.quat_xyzw).as_matrix()
        return Poses(self.position_m + self.rotation @ placement.position_m, self.rotation @ rotation)


Motion = Callable[[np.ndarray], Poses]


def inverse(placement: Placement) -> Placement:
    rotation = Rotation.from_quat(placement.quat_xyzw).inv()
    return to_placement(-rotation.apply(placement.position_m), rotation)


def to_placement(position_m: np.ndarray, rotation: Rotation) -> Placement:
    return Placement(position_m=position_m.tolist(), quat_xyzw=rotation.as_quat().tolist())


class SampledMotion:
    """A smooth motion through sampled poses."""

    def __init__(self, elapsed_s: np.ndarray, position_m: np.ndarray, quat_xyzw: np.ndarray) -> None:
        # q and -q are one rotation, but a spline between them is not.
        flips = np.where(np.sum(quat_xyzw[1:] * quat_xyzw[:-1], axis=1) < 0, -1.0, 1.0)
        signs = np.cumprod(np.r_[1.0, flips])
        self._spline = CubicSpline(elapsed_s, np.c_[position_m, quat_xyzw * signs[:, None]])

    def __call__(self, elapsed_s: np.ndarray) -> Poses:
        values = self._spline(elapsed_s)
        return Poses(values[:, :3], Rotation.from_quat(values[:, 3:]).as_matrix())


class PoseHistory:
    """A motion that is told its poses as they happen, as in closed-loop flight.

    It extrapolates past the newest pose, which is good for the 20 ms that the radio may be ahead.
    """

    def __init__(self, keep_s: float = 1.0) -> None:
        self._keep_s = keep_s
        self._rows: deque[np.ndarray] = deque()
        self._motion: SampledMotion | None = None

    def append(self, elapsed_s: float, position_m: np.ndarray, quat_xyzw: np.ndarray) -> None:
        """Add terminal_T_tags. A pose that is no newer than the last is ignored."""
        if not self._rows:
            self._rows.append(np.r_[elapsed_s - self._keep_s, position_m, quat_xyzw])
        if elapsed_s <= self._rows[-1][0]:
            return
        self._rows.append(np.r_[elapsed_s, position_m, quat_xyzw])
        while self._rows[1][0] < elapsed_s - self._keep_s:
            self._rows.popleft()
        self._motion = None

    def __call__(self, elapsed_s: np.ndarray) -> Poses:
        if self._motion is None:
            rows = np.array(self._rows)
            self._motion = SampledMotion(rows[:, 0], rows[:, 1:4], rows[:, 4:])
        return self._motion(elapsed_s)
