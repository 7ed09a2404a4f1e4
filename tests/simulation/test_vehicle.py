"""Motions, and the sensors that follow them."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation, Slerp

from marvel.constants import GRAVITY_M_S2
from marvel.errors import InputError
from marvel.rig import Rig
from marvel.simulation.motion import ScriptedMotion
from marvel.simulation.poses import PoseHistory
from marvel.simulation.scenario import Scenario
from marvel.simulation.scene import GROUND_Z_M, build_scene
from marvel.simulation.simulation import Simulation
from tests.simulation.runs import fly, gather


def imu_less_truth(run):
    """How far the IMU's integrals stray from the truth over each second, but for constant biases."""
    times_s, gyro, accel = gather(run, "imu", "times_s", "gyro_rad_s", "accel_m_s2")
    truth_s, position_m, quat = gather(run, "truth", "times_s", "position_m", "quat_xyzw")
    times_s = np.clip(times_s, truth_s[0], truth_s[-1])
    rotation = Slerp(truth_s, Rotation.from_quat(quat))(times_s)
    turned_rad = np.cumsum([np.zeros(3), *(rotation[:-1].inv() * rotation[1:]).as_rotvec()], axis=0)
    force = rotation.apply(accel) - [0, 0, GRAVITY_M_S2]
    gyro_rad, gained_m_s = (cumulative_trapezoid(each, times_s, axis=0, initial=0) for each in (gyro, force))
    rows = np.searchsorted(times_s, truth_s[50::100] - 1e-6)
    slip_m_s = np.diff(gained_m_s[rows] - np.gradient(position_m, 0.01, axis=0)[50::100], axis=0)
    turn_rad = np.diff((turned_rad - gyro_rad)[rows], axis=0)
    turn_rad -= turn_rad.mean(axis=0)
    return np.abs(turn_rad).max(), np.abs(slip_m_s).max()


@pytest.mark.parametrize("motion", ["eight", "circle", "square", "hover", "still", "rail", "turntable"])
def test_the_imu_integrates_to_the_truth(motion):
    turn_rad, slip_m_s = imu_less_truth(fly(seed=4, motion=motion, duration_s=25))
    assert turn_rad < 0.005 and slip_m_s < 0.3


@pytest.mark.parametrize("motion", ["eight", "circle", "square", "rail"])
def test_a_path_reaches_its_speed_and_size(motion):
    scenario = Scenario(motion=motion, distance_m=30, bearing_deg=-50, speed_m_s=2.5)
    poses = ScriptedMotion(scenario)(np.arange(14, 60, 0.02))
    assert np.linalg.norm(np.diff(poses.position_m, axis=0), axis=1).max() / 0.02 == pytest.approx(
        2.5, abs=0.2
    )
    centre_m = (poses.position_m.max(axis=0) + poses.position_m.min(axis=0)) / 2
    assert centre_m[:2] == pytest.approx([19.28, -22.98], abs=0.2)


def test_a_flying_vehicle_tilts_into_its_acceleration():
    poses = ScriptedMotion(Scenario(motion="square"))(np.arange(12, 30, 0.01))
    force = np.diff(poses.position_m, 2, axis=0) / 0.01**2 + [0, 0, GRAVITY_M_S2]
    assert np.abs(force[:, :2]).max() > 0.5
    assert np.abs(np.einsum("nji,nj->ni", poses.rotation[1:-1], force)[:, :2]).max() < 0.01


@pytest.mark.parametrize("scene", ["open_field", "three_walls"])
@pytest.mark.parametrize("seed", range(6))
def test_no_reflector_stands_between_terminal_and_vehicle(scene, seed):
    motion = ScriptedMotion(Scenario(seed=seed, motion="square", distance_m=3 + 9 * seed, bearing_deg=60))
    path_m = motion(np.arange(0, 60, 0.1)).position_m
    for mirror in build_scene(scene, motion.site, np.random.default_rng(seed)).mirrors:
        assert np.all(np.sign(path_m @ mirror.normal - mirror.offset_m) == np.sign(-mirror.offset_m))


def test_imu_noise_is_a_density():
    def velocity_walk(rate_hz):
        run = fly(motion="still", handheld_s=0, vibration=0, imu_rate_hz=rate_hz, duration_s=20)
        return np.diff([tick.imu.accel_m_s2.mean(axis=0) for tick in run], axis=0).std()

    assert velocity_walk(400) == pytest.approx(velocity_walk(100), rel=0.15)


def test_height_sensors_follow_the_height():
    run = fly(motion="hover", duration_s=20, rangefinder=True)
    truth_s, position_m = gather(run, "truth", "times_s", "position_m")
    times_s, pressure_pa = gather(run, "baro", "times_s", "pressure_pa")
    height_m = -pressure_pa / 11.7
    assert np.std(height_m - np.interp(times_s, truth_s, position_m[:, 2])) == pytest.approx(0.15, abs=0.03)
    assert gather(run, "rangefinder", "distance_m")[0][-50:].mean() == pytest.approx(
        0.7 - GROUND_Z_M, abs=0.05
    )
    assert not len(gather(fly(barometer=False, duration_s=1), "baro", "times_s")[0])


def test_batches_cover_each_sample_once_on_a_unix_clock():
    rig = Rig(radio_start_s=1.7e9 + 0.123)
    run = fly(rig, duration_s=12, imu_rate_hz=333)
    assert [tick.imu.t_s for tick in run] == [rig.sweep_end_s(index) for index in range(120)]
    assert all(0 <= tick.imu.t_s - tick.imu.times_s[-1] < 0.004 for tick in run)
    assert np.diff(gather(run, "imu", "times_s")[0]) == pytest.approx(1 / 333, abs=1e-5)


def test_a_pose_history_reproduces_its_motion_and_looks_ahead():
    motion, history = ScriptedMotion(Scenario()), PoseHistory()
    times_s = np.arange(0, 5, 0.005)
    poses = motion(times_s)
    quats = Rotation.from_matrix(poses.rotation).as_quat() * (-1) ** np.arange(len(times_s))[:, None]
    for row in zip(times_s, poses.position_m, quats, strict=True):
        history.append(*row)
    asked_s = np.linspace(4.9, 5.015, 7)
    for remembered, true in zip(history(asked_s), motion(asked_s), strict=True):
        assert remembered == pytest.approx(true, abs=1e-5)


def test_a_real_flight_keeps_its_own_imu_samples(reference_data):
    folder = reference_data / "euroc" / "V1_02_medium"
    simulation = Simulation(Rig(), Scenario(flight=folder, duration_s=20))
    run = list(simulation.ticks(chirps=False))
    gyro = gather(run, "imu", "gyro_rad_s")[0]
    recorded = np.loadtxt(folder / "imu.csv", delimiter=",")[:, 1:4]
    first = np.flatnonzero((recorded[:-1] == gyro[0]).all(axis=1) & (recorded[1:] == gyro[1]).all(axis=1))[0]
    assert np.array_equal(gyro, recorded[first : first + len(gyro)])
    turn_rad, slip_m_s = imu_less_truth(run)
    assert turn_rad < 0.03 and slip_m_s < 0.4
    assert simulation.motion(np.arange(20.0)).rotation[:, 2, 2].mean() > 0.95


@pytest.mark.parametrize("text", ["", "t\n1,2\n", "t\nwords\n", "t\n" + "1,0,0,0,1,0,0,0\n" * 9])
def test_a_bad_flight_is_named(tmp_path, text):
    for name in ("imu.csv", "truth.csv"):
        (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=r"truth\.csv"):
        Simulation(Rig(), Scenario(flight=tmp_path))
