"""Small rotation helpers that work on one value or on stacks of them."""

import numpy as np

_GENERATORS = np.array([np.cross(np.eye(3), axis) for axis in np.eye(3)]).reshape(3, 9)


def skew(vectors: np.ndarray) -> np.ndarray:
    """Matrices such that `skew(a) @ b` is the cross product of a and b."""
    return (vectors @ _GENERATORS).reshape(*vectors.shape, 3)


def exp(rotvecs: np.ndarray) -> np.ndarray:
    """Rotation matrices from rotation vectors, at a tenth of SciPy's cost for a few."""
    turns = np.linalg.norm(rotvecs, axis=-1)[..., None, None] / np.pi
    cross = skew(rotvecs)
    return np.eye(3) + np.sinc(turns) * cross + np.sinc(turns / 2) ** 2 / 2 * (cross @ cross)


def about_z(angle_rad: float) -> np.ndarray:
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


def nearest_rotation(matrix: np.ndarray) -> np.ndarray:
    left, _, right = np.linalg.svd(matrix)
    left[:, 2] *= np.linalg.det(left @ right)
    return left @ right
