"""The Jacobians, the IMU's path, and the bookkeeping of anchors."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from marvel.errors import InputError
from marvel.estimation.rotations import exp
from marvel.estimation.sensors.imu.history import ImuHistory
from marvel.estimation.sensors.ranges.anchors import SLOTS, Slots, fix_a_point, usable
from marvel.estimation.sensors.ranges.model import Frame, RangeRows
from marvel.estimation.settings import Settings
from marvel.estimation.start import gyro_bias, ranges_fit, ranges_path
from marvel.estimation.state import Point
from marvel.messages import ImuBatch, Ranges
from marvel.rig import Imu
from tests.estimation.flights import suite_of
from tests.estimation.jacobians import check_jacobian
from tests.ranges.flights import ROOM_M, fly


def random_point(rng, size):
    return Point(Rotation.random(rng=rng).as_matrix(), np.r_[np.zeros(3), rng.normal(0, 0.3, size - 3)])


def history(batch):
    imu = ImuHistory(Imu(), Settings().imu)
    imu.add(batch)
    return imu


@pytest.mark.parametrize("seed", range(3))
def test_the_jacobian_of_the_ranges(seed):
    rng = np.random.default_rng(seed)
    suite, frame = suite_of(method="ranges"), Frame(rng.normal(size=3), exp(rng.normal(size=3)), np.ones(3))
    slots = np.array([7, 0, 3, 2, 5])
    measure = RangeRows(suite.radio.places, frame, ROOM_M, slots, rng.normal(size=3), np.full(5, 7.0))
    check_jacobian(measure, random_point(rng, suite.layout.size))


@pytest.mark.parametrize("seed", range(3))
def test_the_jacobian_of_the_start_fit(seed):
    rng = np.random.default_rng(seed)
    samples = ranges_fit.Samples(np.arange(20.0), np.full(20, 7.0), np.arange(20) % 5, ROOM_M)
    path = rng.normal(size=(20, 3)), rng.normal(size=(20, 3, ranges_path.SIZE))
    problem = ranges_fit.Problem(
        samples, *path, np.zeros(ranges_fit.SIZE), np.ones(ranges_fit.SIZE), 0.2, 0.3
    )

    def measure(point):
        misses_m, jacobian = problem.misses(point.rotation[None], point.vector[None])
        return misses_m[0], jacobian[0]

    check_jacobian(measure, random_point(rng, ranges_fit.SIZE))


def test_the_slopes_of_the_imus_path():
    path = ranges_path.AntennaPath(
        history(fly(0, 4, handheld_s=4, imu_rate_hz=1000).imu), np.linspace(1, 3, 81)
    )
    about = random_point(np.random.default_rng(0), ranges_path.SIZE)
    about.vector[ranges_path.GYRO_BIAS] *= 0.1

    def measure(point):
        base_m, slopes = path.about(point.rotation, point.vector)
        return (base_m + slopes @ point.vector).ravel(), slopes.reshape(-1, ranges_path.SIZE)

    check_jacobian(measure, about, tolerance=1e-3)


def test_the_imus_path_is_the_true_one():
    """A level circle, with the IMU turning along it."""
    times_s, rate_rad_s, radius_m = np.arange(0, 5, 0.005), 1.2, 2.0
    gyro, force = (np.tile(row, (len(times_s), 1)) for row in ([0, 0, rate_rad_s], [-2.88, 0, 9.80665]))
    path = ranges_path.AntennaPath(history(ImuBatch(5, times_s, gyro, force)), np.linspace(0, 4, 11))
    unknowns = np.zeros(ranges_path.SIZE)
    unknowns[ranges_path.VELOCITY] = 0, rate_rad_s * radius_m, 0
    base_m, slopes = path.about(np.eye(3), unknowns)
    true_m = exp(np.outer(np.linspace(0, 4, 11), gyro[0])) @ (radius_m, 0, 0) - (radius_m, 0, 0)
    np.testing.assert_allclose(base_m + slopes @ unknowns, true_m, atol=0.03)


@pytest.mark.parametrize(
    ("rate_rad_s", "shake_m_s2", "at_rest"),
    [(0.04, 0.03, True), (0.26, 0.03, True), (0.5, 0.03, False), (0.04, 0.5, False)],
)
def test_the_gyros_bias_is_read_only_at_rest(rate_rad_s, shake_m_s2, at_rest):
    rng, rates = np.random.default_rng(0), (0.01, 0, rate_rad_s)
    gyro, force = rng.normal(rates, 0.01, (300, 3)), rng.normal((0, 0, 9.8), shake_m_s2, (300, 3))
    bias = gyro_bias.bias_at_rest(history(ImuBatch(3, np.arange(300) / 100, gyro, force)), 3.0, Settings())
    assert (bias is not None) == at_rest
    if at_rest:
        assert bias.mean_rad_s == pytest.approx(rates, abs=bias.sigma_rad_s)


def test_unsound_and_repeated_ranges_are_left_out():
    anchors_m = np.r_[ROOM_M, ROOM_M[:1], [(np.nan, 0, 0)]]
    kept_m, range_m = usable(Ranges(0, anchors_m, np.array([5, np.nan, -1, np.inf, 2, 6, 3])))
    assert range_m.tolist() == [2, 6]
    assert kept_m.tolist() == ROOM_M[[4, 0]].tolist()
    assert usable(Ranges(0, [], []))[0].shape == (0, 3)


@pytest.mark.parametrize("anchors_m", [ROOM_M[:4], ROOM_M[:, :2], ROOM_M.T])
def test_anchors_that_do_not_match_the_ranges_are_refused(anchors_m):
    with pytest.raises(InputError, match="one row of x, y, z for each range"):
        usable(Ranges(0, anchors_m, np.ones(5)))


def test_a_point_needs_three_anchors_off_one_line():
    assert fix_a_point(ROOM_M[:3])
    assert not fix_a_point(ROOM_M[:2])
    assert not fix_a_point(np.outer(range(5), (1, 2, 0.5)))


def test_a_new_anchor_takes_the_slot_that_was_silent_longest():
    slots, anchors_m = Slots(), np.arange(3.0 * (SLOTS + 1)).reshape(-1, 3)
    assert slots.hear(0, anchors_m[:SLOTS], np.ones(SLOTS)) == list(range(SLOTS))
    assert slots.hear(1, np.delete(anchors_m, 3, axis=0)[::-1], np.arange(SLOTS)) == [3]
    assert slots.anchors_m[3].tolist() == anchors_m[-1].tolist()
    assert slots.range_m[[3, 0]].tolist() == [0, SLOTS - 1]
