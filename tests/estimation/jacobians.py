import numpy as np


def check_jacobian(measure, point, step=1e-6, tolerance=1e-6):
    """Compare a measurement's Jacobian with central differences."""
    _, jacobian = measure(point)
    steps = step * np.eye(len(point.vector))
    numerical = [(measure(point.moved_by(e))[0] - measure(point.moved_by(-e))[0]) / (2 * step) for e in steps]
    np.testing.assert_allclose(jacobian, np.transpose(numerical), atol=tolerance * np.abs(jacobian).max())
