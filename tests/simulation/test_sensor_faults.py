"""Each sensor fault, as the difference that it makes to a clean run with the same seed."""

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.spatial.transform import Rotation

from marvel.errors import InputError
from marvel.rig import Placement, Rig
from marvel.simulation.scenario import Fault, Scenario
from marvel.simulation.scene import REST_Z_M
from marvel.simulation.sensors import altitude_m
from marvel.simulation.simulation import Simulation
from tests.simulation.runs import fly, gather, vehicle

HOP = {"from_ground": True, "handheld_s": 0, "duration_s": 34}  # rotors from 2 to 32 s, aloft from 3 to 31 s


def pair(sensor, until_s, fault, **settings):
    return [getattr(vehicle(faults=faults, **settings), sensor)(until_s) for faults in ([], [fault])]


def height_error_m(until_s, fault, **settings):
    """At 10 Hz from 0 s."""
    clean, faulty = pair("baro", until_s, fault, **settings)
    return altitude_m(faulty.pressure_pa) - altitude_m(clean.pressure_pa)


def test_a_flight_from_the_ground_begins_and_ends_at_rest():
    motion = Simulation(Rig(), Scenario(from_ground=True, duration_s=40)).motion
    for start_s in (10, 37):
        position_m, rotation = motion(np.linspace(start_s, start_s + 2.9, 30) + 0.05)
        assert np.ptp(position_m, axis=0).max() < 1e-9 and position_m[0, 2] == REST_Z_M
        assert rotation[:, 2, 2] == pytest.approx(1)
    path_m = motion(np.arange(0, 40, 0.01)).position_m
    assert path_m[:, 2].min() == pytest.approx(REST_Z_M) and path_m[2000:3000, 2].min() > 0.5
    assert np.abs(np.diff(path_m, 2, axis=0)).max() / 0.01**2 < 6
    assert motion.rotors(np.array([5, 11.9, 12.1, 37.9, 38.1])).tolist() == [False, False, True, True, False]


@pytest.mark.parametrize("seed", range(3))
def test_rotor_wash_dips_climbs_and_goes(seed):
    error_m = height_error_m(34, Fault(kind="rotor_wash"), seed=seed, **HOP)
    assert np.abs(error_m[:20]).max() < 1e-6
    assert -3.5 < error_m[25:32].mean() < -1.5
    assert 3 < error_m[60:280].mean() < 7.3 and error_m[220:280].mean() > error_m[60:120].mean() + 1
    assert 0.2 < np.diff(error_m[60:280]).std() < 0.4
    assert abs(error_m[-1]) < 0.7


def test_rotor_wash_is_like_the_real_thing(reference_data):
    flight = reference_data / "rotor-wash" / "flight-2"
    made_m = height_error_m(32, Fault(kind="rotor_wash", start_s=0.3), flight=flight)
    real = vehicle(flight=flight, real_heights=True)
    baro = real.baro(32.1)
    real_m = altitude_m(baro.pressure_pa) - real.imu_poses(baro.times_s).position_m[:, 2]
    assert np.std(made_m[1:320] - real_m[:319]) < 0.6 * real_m.std()


def test_ground_effect_reads_low_only_near_the_ground():
    error_m = height_error_m(34, Fault(kind="ground_effect", size=4), **HOP)
    assert [error_m[26:33].mean(), error_m[310:320].mean()] == pytest.approx([-4, -4], abs=1)
    assert np.abs(error_m[70:270]).max() < 0.2


def test_gusts_are_slow_and_come_with_the_yard():
    fault_m = height_error_m(900, Fault(kind="gusts"))
    field, yard = (altitude_m(vehicle(scene=name).baro(900).pressure_pa) for name in ("open_field", "yard"))
    for error_m in (fault_m, yard - field):
        assert error_m.std() == pytest.approx(0.3, rel=0.15)
        assert np.corrcoef(error_m[30:], error_m[:-30])[0, 1] == pytest.approx(1 / np.e, abs=0.12)


def test_a_pressure_step_ramps_up_and_down():
    clean, faulty = pair("baro", 25, Fault(kind="pressure_step", start_s=10, duration_s=10))
    step_pa = (faulty.pressure_pa - clean.pressure_pa)[[100, 115, 130, 200, 215, 230]]
    assert step_pa == pytest.approx([0, 11.7, 23.4, 23.4, 11.7, 0])


def test_a_table_shortens_the_range():
    fault = Fault(kind="table", start_s=15, duration_s=2)
    clean, faulty = pair("rangefinder", 20, fault, rangefinder=True)
    assert clean.distance_m - faulty.distance_m == pytest.approx(0.75 * fault.during(clean.times_s), abs=0.02)


@pytest.mark.parametrize(
    ("kind", "port", "reading"),
    [("stuck_barometer", "baro", "pressure_pa"), ("stuck_rangefinder", "rangefinder", "distance_m")],
)
def test_a_stuck_sensor_repeats_itself_through_other_faults(kind, port, reading):
    faults = [Fault(kind=kind, start_s=4, duration_s=2), Fault(kind="gusts"), Fault(kind="table")]
    times_s, values = gather(fly(faults=faults, rangefinder=True, duration_s=7), port, "times_s", reading)
    stuck = faults[0].during(times_s)
    assert len(set(values[stuck])) == 1 and len(set(values[~stuck])) == (~stuck).sum()


@pytest.mark.parametrize(("size", "lost_m_s2"), [(None, 2.79), (25, 0.0)])
@pytest.mark.parametrize("rate_hz", [100, 200])
def test_clipping_takes_thrust_away_on_any_mount(size, lost_m_s2, rate_hz):
    settings = {"seed": 1, "motion": "still", "handheld_s": 0, "imu_rate_hz": rate_hz}
    clean, faulty = pair("imu", 1, Fault(kind="clipping", size=size), **settings)
    tags_R_imu = Rotation.from_quat(vehicle(**settings).imu_T_tags.quat_xyzw).inv()
    error_m_s2 = tags_R_imu.apply(faulty.accel_m_s2 - clean.accel_m_s2)
    assert error_m_s2.mean(axis=0) == pytest.approx([0, 0, -lost_m_s2], abs=0.1)


@pytest.mark.parametrize(("rate_hz", "scale"), [(100, 1), (400, 2)])
def test_vibration_is_a_density(rate_hz, scale):
    clean, faulty = pair("imu", 10, Fault(kind="vibration"), imu_rate_hz=rate_hz)
    assert (faulty.accel_m_s2 - clean.accel_m_s2).std() == pytest.approx(scale, rel=0.05)
    assert (faulty.gyro_rad_s - clean.gyro_rad_s).std() == pytest.approx(0.05 * scale, rel=0.05)


def test_a_gyro_bias_reaches_a_real_imu(reference_data):
    flight = reference_data / "rotor-wash" / "flight-1"
    clean, faulty = pair("imu", 2, Fault(kind="gyro_bias", start_s=1), flight=flight)
    expected = np.outer(clean.times_s >= 1, [12, -4, 3])
    assert np.degrees(faulty.gyro_rad_s - clean.gyro_rad_s) == pytest.approx(expected)


def test_faults_do_not_depend_on_how_samples_are_batched():
    settings = {"faults": [Fault(kind="rotor_wash")], "scene": "yard", **HOP}
    stepped = vehicle(**settings)
    pressure_pa = np.concatenate([stepped.baro(t_s).pressure_pa for t_s in np.arange(1, 101) * 0.07])
    assert pressure_pa == pytest.approx(vehicle(**settings).baro(7).pressure_pa, abs=1e-6, rel=0)


def test_a_size_that_would_be_ignored_is_refused():
    with pytest.raises(ValidationError, match="has no size"):
        Fault(kind="stuck_barometer", size=2)


@pytest.mark.parametrize("name", ["flight-1", "carried"])
def test_a_real_laser_is_kept_and_looks_along_the_tags_axis(reference_data, name):
    folder = reference_data / "rotor-wash" / name
    simulation = Simulation(Rig(), Scenario(flight=folder, real_heights=True, scene="yard"))
    baro, laser = simulation.vehicle.baro(99), simulation.vehicle.rangefinder(99)
    for kept, file in ((baro.pressure_pa, "baro.csv"), (laser.distance_m, "rangefinder.csv")):
        recorded = np.loadtxt(folder / file, delimiter=",")[:, 1]
        assert len(kept) > len(recorded) - 4 and np.array_equal(kept, recorded[-len(kept) :])
    position_m, rotation = simulation.motion(laser.times_s)
    assert np.std(position_m[:, 2] - laser.distance_m * rotation[:, 2, 2]) < 0.015
    assert rotation[0, 2, 2] > np.cos(np.radians(1))


def test_a_mount_that_a_real_laser_contradicts_is_refused(reference_data):
    settings = {"flight": reference_data / "rotor-wash" / "flight-1", "real_heights": True}
    sideways = Placement(quat_xyzw=(0.6, 0, 0, 0.8))
    with pytest.raises(InputError, match="deg from the real rangefinder"):
        vehicle(extrinsic=sideways, **settings)
    assert not len(vehicle(extrinsic=sideways, rangefinder=False, **settings).rangefinder(1).times_s)
