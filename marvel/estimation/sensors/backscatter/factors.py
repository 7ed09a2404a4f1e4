"""The backscatter measurement model and its Jacobian."""

from dataclasses import dataclass

import numpy as np

from marvel.estimation.rotations import skew
from marvel.estimation.sensors.backscatter.geometry import Geometry
from marvel.estimation.sensors.imu.motion import keep_heading_unseen
from marvel.estimation.state import ATTITUDE, ORIGIN, POSITION, VELOCITY, Point

_NEAREST_M = 1.0


@dataclass(frozen=True)
class Sight:
    """What the terminal sees of the tags at one instant. The states' frame is the terminal's."""

    geometry: Geometry
    mount: slice
    time_offset: int
    turn_rad_s: np.ndarray

    def __call__(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """Each tag's range and cosines (tags, 1 + axes) at the radio's true time, and their Jacobian."""
        offset_s, weights = point.vector[self.time_offset], self.geometry.tag_weights
        levers_m = weights @ point[self.mount].reshape(-1, 3)
        turning = point.rotation @ skew(self.turn_rad_s)
        rotation = point.rotation + offset_s * turning
        arms_m = levers_m @ rotation.T
        values, gradients = self.geometry.sight(point.position_m + offset_s * point.velocity_m_s + arms_m)
        jacobian = np.zeros((*values.shape, len(point.vector)))
        jacobian[..., ATTITUDE] = -gradients @ skew(arms_m)
        jacobian[..., POSITION] = gradients
        jacobian[..., VELOCITY] = offset_s * gradients
        speeds_m_s = point.velocity_m_s + levers_m @ turning.T
        jacobian[..., self.time_offset] = (gradients @ speeds_m_s[..., None])[..., 0]
        by_mount = weights[:, None, :, None] * (gradients @ rotation)[:, :, None, :]
        jacobian[..., self.mount] = by_mount.reshape(*values.shape, -1)
        return values, jacobian


@dataclass
class Sweep:
    """A measurement whose rows are `mix @ sight + errors @ vector - measured`."""

    sight: Sight
    mix: np.ndarray
    errors: np.ndarray  # how the states that are not geometry add to each row
    measured: np.ndarray

    def __call__(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        return self.of(point, *self.sight(point))

    def of(self, point: Point, values: np.ndarray, jacobian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        residual = self.mix @ values.ravel() + self.errors @ point.vector - self.measured
        return residual, self.mix @ jacobian.reshape(values.size, -1) + self.errors


def keep_unobservable(before: Point, after: Point, mount: slice) -> np.ndarray:
    """Extends `keep_heading_unseen`.

    The carriers cannot see two more changes: the IMU turning one way while the mount turns back, and the
    whole path turning about the terminal. Both directions depend on the estimate. Unless they move with it,
    each correction seems to show them to millimetres, and the heading is far surer than it should be.
    """
    moved = keep_heading_unseen(before, after)
    back = after.rotation.T @ before.rotation
    for start in range(mount.start, mount.stop, 3):
        moved[start : start + 3, start : start + 3] = back
    turned = skew(after[mount].reshape(-1, 3)) @ (after.rotation.T @ moved[ATTITUDE, ATTITUDE])
    moved[mount, ATTITUDE] = (turned - back @ skew(before[mount].reshape(-1, 3)) @ before.rotation.T).reshape(
        -1, 3
    )
    for place in (POSITION, ORIGIN):
        place_m = before[place]
        turn_by_error = skew(place_m) / max(place_m @ place_m, _NEAREST_M**2)
        moved[place, place] -= skew(after[place] - place_m) @ turn_by_error
    return moved
