"""Every Jacobian of the tight method and the window, against central differences."""

import gtsam
import numpy as np
import pytest
from gtsam.symbol_shorthand import A, B, F, V, X

from cli.shipped import CONFIGS
from graph.config import load_model
from marvel.estimation.belief import INERTIAL, POSITION, Belief, Point
from marvel.estimation.prior import prior
from marvel.estimation.rotations import exp
from marvel.estimation.sensors import Sensors
from marvel.estimation.tight.factors import gauge, sweep_measurement
from marvel.estimation.tight.geometry import Geometry
from marvel.estimation.tight.layout import Layout
from marvel.estimation.tight.start_data import StartData
from marvel.estimation.tight.start_fit import MOUNT, StartFit
from marvel.estimation.window import state_factor
from marvel.rig import Rig
from marvel.simulation.scenario import Scenario
from tests.estimation.flights import samples
from tests.estimation.jacobians import check_jacobian


@pytest.fixture(params=["default", "l_array", "three_tags"])
def model(request):
    rig = load_model(CONFIGS / "rigs" / f"{request.param}.yaml", Rig)
    geometry = Geometry(rig)
    return geometry, Layout(len(rig.tags), len(geometry.axes), len(geometry.tag_axes))


def random_point(size, seed):
    rng = np.random.default_rng(seed)
    vector = rng.normal(0, 0.3, size)
    vector[:3], vector[POSITION] = 0, rng.normal([8, 3, 1])
    return Point(exp(rng.normal(size=3)), vector)


def random_sweep(geometry, layout):
    rng = np.random.default_rng(0)
    mix = rng.normal(size=(6, len(geometry.tag_weights) * (1 + len(geometry.axes))))
    errors = rng.normal(size=(6, layout.size))
    errors[:, :3] = 0
    return sweep_measurement(geometry, layout, rng.normal(size=3), mix, errors, rng.normal(size=6))


@pytest.fixture(scope="module")
def sensors():
    sensors = Sensors(Rig().imu)
    for tick, _ in samples(Scenario(duration_s=3))[1]:
        sensors.imu.add(tick.imu)
        sensors.add_baro(tick.baro)
    return sensors


@pytest.mark.parametrize("seed", range(3))
def test_sweep_gauge_and_prior(model, seed):
    geometry, layout = model
    point, first = random_point(layout.size, seed), random_point(layout.size, seed + 10)
    root = np.random.default_rng(seed).normal(size=(layout.size, 2 * layout.size))
    check_jacobian(random_sweep(geometry, layout), point)
    check_jacobian(gauge(geometry, layout, np.array([9.0, -4.0, 1.0])), point)
    check_jacobian(prior(Belief(0.0, first, root @ root.T), layout.mount, first.vector), point)


def test_a_prior_holds_the_covariance_that_it_was_given(model):
    _, layout = model
    point = random_point(layout.size, 0)
    root = np.random.default_rng(0).normal(size=(layout.size, 2 * layout.size))
    residual, jacobian = prior(Belief(0.0, point, root @ root.T), layout.mount, point.vector)(point)
    np.testing.assert_allclose(residual, 0, atol=1e-9)
    np.testing.assert_allclose(np.linalg.inv(jacobian.T @ jacobian), root @ root.T, atol=1e-5)


def test_the_factor_in_gtsams_own_tangent_space(model):
    geometry, layout = model
    point, slow = random_point(layout.size, 0), slice(INERTIAL, layout.terminal_m.start)
    factor = state_factor([random_sweep(geometry, layout)], point, slow, 0)
    values = gtsam.Values()
    values.insert(X(0), gtsam.Pose3(gtsam.Rot3(point.rotation), point.position_m))
    values.insert(V(0), point.velocity_m_s)
    values.insert(B(0), gtsam.imuBias.ConstantBias(point.bias[:3], point.bias[3:]))
    values.insert(A(0), point.vector[slow])
    values.insert(F(0), point.vector[slow.stop :])

    def error(step):
        delta = gtsam.VectorValues()
        for key, part in zip(factor.keys(), np.split(step, [6, 9, INERTIAL, slow.stop]), strict=True):
            delta.insert(key, part)
        return factor.unwhitenedError(values.retract(delta))

    numerical = [(error(step) - error(-step)) / 2e-6 for step in 1e-6 * np.eye(layout.size)]
    np.testing.assert_allclose(factor.linearize(values).jacobian()[0], np.transpose(numerical), atol=1e-5)


def test_carrying_a_belief_forward(sensors):
    point = random_point(INERTIAL, 0)

    def carried(start, cov):
        motion = sensors.imu.preintegrate(2.0, 2.1, start.bias)
        return Belief(2.0, start, cov).carried(motion, (0.0, 0.0))

    after = carried(point, np.eye(INERTIAL))
    columns = []
    for step in 1e-6 * np.eye(INERTIAL):
        moved = carried(point.moved_by(step), np.eye(INERTIAL)).point
        change = moved.vector - after.point.vector
        change[:3] = gtsam.Rot3.Logmap(gtsam.Rot3(moved.rotation @ after.point.rotation.T))
        columns.append(change / 1e-6)
    # It takes the force as steady over the step, which the rotors' vibration is not.
    np.testing.assert_allclose(after.cov, np.transpose(columns) @ columns, atol=5e-3)


def test_the_start_fit(sensors):
    """Its Jacobian leaves out the small terms that the time offset multiplies, so that is zero here."""
    rig = Rig()
    epochs = [(fix.epoch_s, fix) for _, fix in samples(Scenario(duration_s=3))[1][1:]]
    data = StartData(rig, Geometry(rig), sensors, epochs, np.zeros((len(epochs), len(rig.tags)), bool))
    fit = StartFit(data, Geometry(rig), sensors.imu)
    point = random_point(MOUNT.start + 9, 1)
    point.vector[9 : MOUNT.start] = 0
    steps = 1e-6 * np.eye(len(point.vector))
    points = [point, *map(point.moved_by, steps), *map(point.moved_by, -steps)]
    residuals, jacobians, *_ = fit.evaluate(
        np.array([each.rotation for each in points]), np.array([each.vector for each in points]), exact=True
    )
    numerical = np.subtract(*np.split(residuals[1:], 2)).T / 2e-6
    # It integrates by the midpoint rule from epoch to epoch, which is good to a percent or so.
    assert (np.linalg.norm(jacobians[0] - numerical, axis=0) < 0.02 * np.linalg.norm(numerical, axis=0)).all()
