"""Every Jacobian of the backscatter model and the IMU, against central differences."""

import numpy as np
import pytest

from marvel.cli.shipped import CONFIGS
from marvel.estimation.rotations import exp
from marvel.estimation.sensors.backscatter.factors import Sight, Sweep, keep_unobservable
from marvel.estimation.sensors.imu.motion import Motion
from marvel.estimation.state import HEADING, INERTIAL, POSITION, Point
from marvel.graph.spec.validation import load_model
from marvel.rig import Rig
from tests.estimation.flights import flight, suite_of
from tests.estimation.jacobians import check_jacobian


def random_point(size, seed):
    rng = np.random.default_rng(seed)
    vector = rng.normal(0, 0.3, size)
    vector[:3], vector[POSITION] = 0, rng.normal([8, 3, 1])
    return Point(exp(rng.normal(size=3)), vector)


@pytest.fixture(scope="module")
def suite():
    suite = suite_of()
    for tick, _ in flight()[1][:30]:
        suite.imu.add(tick.imu)
    return suite


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rig_name", ["default", "l_array", "three_tags"])
def test_a_sweep(rig_name, seed):
    suite, rng = suite_of(load_model(CONFIGS / "rigs" / f"{rig_name}.yaml", Rig)), np.random.default_rng(seed)
    radio, geometry = suite.radio, suite.radio.geometry
    mix = rng.normal(size=(6, len(geometry.tag_weights) * (1 + len(geometry.axes))))
    errors = rng.normal(size=(6, suite.layout.size))
    errors[:, :3] = 0
    sight = Sight(geometry, radio.mount_vectors, radio.time_offset.start, rng.normal(size=3))
    check_jacobian(Sweep(sight, mix, errors, rng.normal(size=6)), random_point(suite.layout.size, seed))


def test_what_the_carriers_cannot_see_stays_unseen_after_a_correction(suite):
    mount, size = suite.radio.mount_vectors, suite.layout.size
    sight = Sight(suite.radio.geometry, mount, suite.radio.time_offset.start, np.zeros(3))
    before = random_point(size, 0)
    after = before.moved_by(np.random.default_rng(1).normal(0, 0.1, size))
    unseen = np.zeros(size)  # the IMU turns about z, and the mount turns back
    unseen[HEADING], unseen[mount] = 1, np.cross(before[mount].reshape(-1, 3), before.rotation[2]).ravel()
    assert np.abs(sight(before)[1] @ unseen).max() < 1e-12 < 0.01 < np.abs(sight(after)[1] @ unseen).max()
    moved = keep_unobservable(before, after, mount) @ unseen
    assert np.abs(sight(after)[1] @ moved).max() < 1e-12


def test_carrying_a_point_forward(suite):
    point = random_point(INERTIAL, 0)
    motion = Motion(suite.imu, 2.0, point, {}).until(2.1)
    after = motion.carry(point)[0]

    def measure(start):
        carried, jacobian = motion.carry(start)
        return carried.error_from(after), jacobian

    check_jacobian(measure, point)
