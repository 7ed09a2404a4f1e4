"""The tight method's measurement models and their Jacobians."""

import numpy as np

from marvel.estimation.belief import ATTITUDE, POSITION, VELOCITY, Measurement, Point
from marvel.estimation.rotations import about_z, skew
from marvel.estimation.tight.geometry import Geometry
from marvel.estimation.tight.layout import Layout

_GAUGE_SIGMA_M = 1e-3


def _sight_from_terminal(
    geometry: Geometry, layout: Layout, point: Point, places_m: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Values, gradients along the world's axes, and a Jacobian with the terminal's columns filled in."""
    world_R_terminal = about_z(point.vector[layout.terminal_yaw])
    away_m = places_m - point.vector[layout.terminal_m]
    values, gradients = geometry.sight(away_m @ world_R_terminal)
    gradients = gradients @ world_R_terminal.T
    jacobian = np.zeros((*values.shape, layout.size))
    jacobian[..., layout.terminal_m] = -gradients
    jacobian[..., layout.terminal_yaw] = (
        gradients[..., 0] * away_m[:, 1:2] - gradients[..., 1] * away_m[:, :1]
    )
    return values, gradients, jacobian


def sight_tags(
    geometry: Geometry, layout: Layout, point: Point, turn_rad_s: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each tag's range and cosines (tags, 1 + axes) at the radio's true time, and their Jacobian."""
    offset_s = point.vector[layout.time_offset]
    levers_m = geometry.tag_weights @ point.vector[layout.mount].reshape(-1, 3)
    turning = point.rotation @ skew(turn_rad_s)
    rotation = point.rotation + offset_s * turning
    arms_m = levers_m @ rotation.T
    places_m = point.position_m + offset_s * point.velocity_m_s + arms_m
    values, gradients, jacobian = _sight_from_terminal(geometry, layout, point, places_m)
    jacobian[..., ATTITUDE] = -gradients @ skew(arms_m)
    jacobian[..., POSITION] = gradients
    jacobian[..., VELOCITY] = offset_s * gradients
    speeds_m_s = point.velocity_m_s + levers_m @ turning.T
    jacobian[..., layout.time_offset] = (gradients @ speeds_m_s[..., None])[..., 0]
    by_mount = geometry.tag_weights[:, None, :, None] * (gradients @ rotation)[:, :, None, :]
    jacobian[..., layout.mount] = by_mount.reshape(*values.shape, -1)
    return values, jacobian


def sweep_measurement(
    geometry: Geometry,
    layout: Layout,
    turn_rad_s: np.ndarray,
    mix: np.ndarray,
    errors: np.ndarray,
    wanted: np.ndarray,
) -> Measurement:
    """Rows of `mix @ sight + errors @ vector - wanted`, all three already divided by the noise."""

    def measure(point: Point) -> tuple[np.ndarray, np.ndarray]:
        values, jacobian = sight_tags(geometry, layout, point, turn_rad_s)
        residual = mix @ values.ravel() + errors @ point.vector - wanted
        return residual, mix @ jacobian.reshape(values.size, -1) + errors

    return measure


def gauge(geometry: Geometry, layout: Layout, place_m: np.ndarray) -> Measurement:
    """Pins the frame, so that learning an offset moves the terminal and the world does not slide.

    Along the line of sight the vehicle is pinned at `place_m`, since the carrier follows it from there to
    millimetres. Across it, the terminal is; and it turns so that `place_m` keeps its angle as measured.
    """
    wanted, gradients = geometry.sight(place_m)
    weight = 1 / (_GAUGE_SIGMA_M * np.linalg.norm(gradients[1]))
    along = np.array([*place_m[:2], 0.0]) / (_GAUGE_SIGMA_M * np.linalg.norm(place_m[:2]))
    pins = np.zeros((2, layout.size))
    pins[0, POSITION], pins[1, layout.terminal_m] = along, (-along[1], along[0], 0.0)
    offset = layout.offsets.start + 1

    def measure(point: Point) -> tuple[np.ndarray, np.ndarray]:
        values, _, by_terminal = _sight_from_terminal(geometry, layout, point, place_m[None])
        by_terminal[0, 1, offset] = 1
        miss = weight * (values[0, 1] + point.vector[offset] - wanted[1])
        pinned = pins @ point.vector - (along @ place_m, 0.0)
        return np.append(pinned, miss), np.vstack([pins, weight * by_terminal[0, 1]])

    return measure
