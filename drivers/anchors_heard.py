"""The anchors that ranges have named, and where they are in the world, for the views and the report."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from marvel.messages import Ranges

_MOST_ANCHORS = 256  # so that a source with moving anchors cannot fill the memory


class AnchorsHeard:
    def __init__(self) -> None:
        self.heard_s: dict[tuple[float, ...], float] = {}  # when each last answered, by its place

    def add(self, ranges: Ranges) -> list[tuple[float, ...]]:
        """Returns the places that are new."""
        answered, known = np.isfinite(np.ravel(ranges.range_m)), len(self.heard_s)
        for part in (ranges.anchors_m, ranges.references_m):
            # A wrong shape is for the estimator to report.
            if part is None or np.shape(part) != (len(answered), 3):
                continue
            places_m = np.asarray(part, float)
            for place_m in map(tuple, places_m[answered & np.isfinite(places_m).all(axis=1)].tolist()):
                if place_m in self.heard_s or len(self.heard_s) < _MOST_ANCHORS:
                    self.heard_s[place_m] = ranges.t_s
        return list(self.heard_s)[known:]


def in_world(anchors_m: np.ndarray, calibration: Mapping[str, Any]) -> np.ndarray:
    """(n, 3), or no rows until the calibration has the pose of the anchors' frame."""
    position_m, quat_xyzw = (
        np.array(calibration.get(key), float) for key in ("anchors_position_m", "anchors_quat_xyzw")
    )
    if not (len(anchors_m) and np.isfinite(position_m).all() and np.isfinite(quat_xyzw).all()):
        return np.empty((0, 3))
    axis, w = quat_xyzw[:3], quat_xyzw[3]
    return position_m + anchors_m + 2 * np.cross(axis, np.cross(axis, anchors_m) + w * anchors_m)


def is_of_ranges(calibration: Mapping[str, Any]) -> bool:
    """Whether it comes from ranges alone, with no terminal and no tags."""
    return "anchors_position_m" in calibration and "terminal_position_m" not in calibration
