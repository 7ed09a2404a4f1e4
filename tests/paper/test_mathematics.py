"""The residual's Jacobian, the two linear systems, and the running statistics."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from marvel.estimation.paper.extrinsic import extrinsic_rotation
from marvel.estimation.paper.factors import Places, predict_features
from marvel.estimation.paper.linear_start import linear_start
from marvel.estimation.paper.statistics import MissStatistics
from marvel.estimation.state import POSITION, Point
from marvel.rig import Rig
from marvel.simulation.scenario import Scenario
from marvel.simulation.simulation import Simulation
from tests.estimation.jacobians import check_jacobian

TIMES_S = np.arange(0.0, 10.0, 0.1)


@pytest.mark.parametrize("seed", range(5))
def test_the_residuals_jacobian(seed):
    rng = np.random.default_rng(seed)
    vector = np.r_[np.zeros(3), rng.normal(0, 0.3, 21)]
    vector[POSITION] = rng.uniform([3, -8, -3], [10, 8, 3])
    world_R_imu, imu_R_tags = Rotation.from_quat(rng.normal(size=(2, 4))).as_matrix()
    known = (
        Places(slice(15, 18), slice(18, 21), slice(21, 24)),
        imu_R_tags,
        np.array([0.0, 0.1, 0.5]),
        rng.normal(size=3),
    )
    check_jacobian(lambda point: predict_features(point, *known), Point(world_R_imu, vector))


@pytest.mark.parametrize("seed", range(3))
def test_the_linear_extrinsic_finds_any_mounting(seed):
    rng = np.random.default_rng(seed)
    imu_R_tags, in_tags = Rotation.from_quat(rng.normal(size=4)), rng.normal(0, 0.5, (100, 3))
    shifts_rad_s = in_tags[:, :2] + rng.normal(0, 0.05, (100, 2))
    up = imu_R_tags.apply([0.05, 0.0, 1.0])
    found, sigma_rad = extrinsic_rotation(imu_R_tags.apply(in_tags), shifts_rad_s, up)
    assert (found * imu_R_tags.inv()).magnitude() < 0.05
    assert sigma_rad < 0.05


def test_without_turning_the_extrinsic_is_unknown():
    noise = np.random.default_rng(0).normal(size=(100, 5))
    assert extrinsic_rotation(0.002 * noise[:, :3], 0.1 * noise[:, 3:], np.array([0.0, 0.0, 1.0]))[1] > 0.5


def start_from_true_positions(**settings):
    simulation = Simulation(Rig(), Scenario(**settings))
    imu, tags_m = simulation.vehicle.imu(10.0), simulation.motion(TIMES_S).position_m
    return linear_start(imu, TIMES_S, tags_m, np.full(3, 0.02), 0.02), simulation.vehicle


@pytest.mark.parametrize("seed", range(2))
def test_the_linear_start_finds_attitude_position_and_lever(seed):
    fit, vehicle = start_from_true_positions(seed=seed)
    true = vehicle.imu_poses(TIMES_S)
    assert np.degrees((fit.rotation * Rotation.from_matrix(true.rotation).inv()).magnitude()).max() < 3
    assert fit.lever_m == pytest.approx(vehicle.imu_T_tags.position_m, abs=0.06)
    assert fit.position_m == pytest.approx(true.position_m, abs=0.2)
    assert fit.heading_sigma_rad < 0.05


def test_at_rest_the_heading_is_unknown():
    assert start_from_true_positions(motion="still", handheld_s=0)[0].heading_sigma_rad > 1


def test_a_lasting_miss_is_trouble_and_one_wild_sweep_is_not():
    statistics, present = MissStatistics(), np.ones(4, bool)
    for misses in np.random.default_rng(0).normal(0, [0.2, 0.01, 0.1, 0.1], (300, 4)):
        statistics.add(misses, present)
    calm = statistics.sigmas
    statistics.add(np.array([60.0, 0, 0, 0]), present)
    assert not statistics.ran_off and statistics.sigmas[0] < 1.2 * calm[0]
    for _ in range(30):
        statistics.add(np.array([5.0, 0, 0, 0]), present)
    assert statistics.ran_off
