"""The IMU's noise, clipping and bias, as they are found in flight."""

import numpy as np
import pytest

from marvel.estimation.sensors.imu.history import ImuHistory
from marvel.estimation.settings import Settings
from marvel.messages import ImuBatch, Status
from marvel.rig import Imu
from tests.estimation.flights import fly


def history(rate_hz, gyro, accel):
    """`gyro` and `accel` give the samples for an (n, 1) array of times."""
    imu, times_s = ImuHistory(Imu(), Settings().imu), np.arange(5 * rate_hz) / rate_hz
    imu.add(ImuBatch(5.0, times_s, gyro(times_s[:, None]) * np.ones(3), accel(times_s[:, None]) * np.ones(3)))
    return imu


@pytest.mark.parametrize("rate_hz", [100, 400, 1000])
def test_white_noise_is_measured_as_a_density(rate_hz):
    rng = np.random.default_rng(0)

    def white(density):
        return lambda t_s: rng.normal(0, density * rate_hz**0.5, (len(t_s), 3))

    imu = history(rate_hz, white(0.005), white(0.1))
    assert np.sqrt(imu.measured(3.0)) == pytest.approx([0.005, 0.1], rel=0.25)
    assert ["noisier" in each for each in imu.advice(5.0)] == [True]


def test_motion_and_a_rotors_tone_are_not_noise():
    imu = history(400, lambda t_s: 2 * np.sin(12 * t_s), lambda t_s: 3 * np.sin(2 * np.pi * 75 * t_s))
    assert imu.advice(3.0) == [] and imu.densities(2.9, 3.0) == pytest.approx((1e-6, 1e-6, 4e-4))


def test_samples_at_the_end_of_the_range_are_named():
    imu = history(1000, np.sin, lambda t_s: np.minimum(9.8 + 45 * np.sin(1300 * t_s), 39.22))
    assert [each.partition(":")[0] for each in imu.advice(3.0) if "clip" in each] == [
        "the accelerometer is clipping"
    ]
    assert imu.clipped_s == pytest.approx(5, abs=0.2)


def test_a_corrupt_first_stamp_does_not_block_the_rest():
    imu = ImuHistory(Imu(), Settings().imu)
    for times_s in ([100.0, 0.01, 0.02], [0.03, 0.04]):
        imu.add(ImuBatch(0.1, np.array(times_s), *np.zeros((2, len(times_s), 3))))
    assert imu.samples.times_s.tolist() == [0.03, 0.04]


def test_broadband_vibration_is_allowed_for_and_named():
    run = fly(faults=[{"kind": "vibration"}])
    assert run.score.pinned_position_consistency.within_3_sigma_all_axes > 0.95
    assert run.score.pinned_attitude_consistency.within_3_sigma_all_axes > 0.95
    assert "noisier" in run.at(14).detail
    assert run.updates[-1].calibration["accel_noise_m_s2_sqrt_hz"] == pytest.approx(0.1, rel=0.3)


@pytest.mark.parametrize("seed", range(2))
def test_a_gyro_bias_of_15_degrees_a_second_still_starts(seed):
    run = fly(seed=seed, duration_s=11, faults=[{"kind": "gyro_bias", "size": 15}])
    assert run.statuses(10) == {Status.TRACKING} and run.score.first_pose.attitude_max_deg < 6
