"""Sensors that are late, slow, faulty or absent, beside others that are sound."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.uwb import SETTINGS, in_turn
from marvel import api
from marvel.estimation.estimator import Estimator
from marvel.estimation.settings import Settings
from marvel.estimation.smoothing import smooth
from marvel.messages import Status
from marvel.rig import Rig
from tests.estimation.flights import flight, fly
from tests.estimation.test_sensors import Beacon, Speedometer, estimate, speeds
from tests.ranges import flights as ranged


def delayed(fixes, late_s):
    return [replace(fix, t_s=fix.t_s + late_s) for fix in fixes]


def beacon(shift_m=0.0):
    times_s = np.arange(0.13, 14, 0.2)
    places_m = flight()[0].vehicle.imu_poses(times_s).position_m + shift_m
    return [api.Observation(t_s, "own", t_s, row) for t_s, row in zip(times_s, places_m, strict=True)]


@pytest.mark.parametrize(("every", "late_s"), [(1, 1.8), (4, 0.0)])
def test_it_starts_on_fixes_that_are_late_or_few(every, late_s):
    fixes = [fix for _, fix in flight()[1]][::every]
    assert estimate(delayed(fixes, late_s))[0][-1].status == "tracking"


def test_a_faulty_sensor_is_named_and_does_not_end_the_flight():
    simulation, ticks = flight()
    wild = [replace(each, values=each.values + 9) for each in speeds(simulation, np.arange(10, 14, 0.04), 0)]
    states, scored = estimate([fix for _, fix in ticks] + wild, sensors={"speed": {"type": Speedometer}})
    assert {state.status for state in states if state.t_s > 9.5} == {Status.TRACKING}
    assert states[-1].detail.startswith("sensor 'speed' disagrees") and scored.pinned.position_max_m < 0.5


def test_a_users_sensor_starts_anywhere_while_no_tag_is_heard():
    unheard = [replace(fix, range_m=np.full(4, np.nan)) for _, fix in flight()[1]]
    states, _ = estimate(unheard + beacon(np.array([-30.0, 0, 0])), sensors={"own": {"type": Beacon}})
    assert states[-1].status == "tracking" and "antennas" not in states[-1].detail


def test_a_slow_sensor_gives_a_position():
    states, _ = estimate(beacon()[::12], sensors={"own": {"type": Beacon}})
    assert np.isfinite(next(state for state in states if state.t_s > 2).position_m).all()


class Coarse(Beacon):
    def noise(self, values):
        return 30.0


def test_a_coarse_sensor_does_not_hide_a_wrong_pose():
    flown = ranged.fly(30, 16, bob_m=0.5)
    flown.imu.gyro_rad_s[1200:1220] += 5
    estimator, states = Estimator(Rig(), Settings(method="ranges", sensors={"own": {"type": Coarse}})), []
    for batch, ranges in in_turn(flown.imu, flown.ranges):
        states += estimator.add_imu(batch)
        estimator.add_ranges(ranges)
        estimator.add_observation(api.Observation(ranges.t_s, "own", ranges.t_s, np.zeros(3)))
    assert {state.status for state in states if 11.5 < state.t_s < 12} == {Status.TRACKING}
    assert {state.status for state in states if state.t_s > 13.5} == {Status.LOST}


def test_a_process_that_was_long_dead_starts_again_among_tilted_anchors():
    flown, estimator = ranged.fly(0, 40, bob_m=0.5), Estimator(Rig(), SETTINGS)
    turns = list(in_turn(flown.imu, flown.ranges))
    for part in (turns[:160], turns[260:]):
        estimator = Estimator(Rig(), SETTINGS, kept=estimator.keep())
        for batch, ranges in part:
            estimator.add_imu(batch)
            state = estimator.add_ranges(ranges).state
        assert state.status == Status.TRACKING


def test_ranges_join_fixes_that_come_late():
    simulation, ticks = flight(duration_s=24)
    times_s = np.arange(0.07, 24, 0.1)
    places_m = simulation.motion(times_s).position_m
    anchors_m = ranged.ROOM_M + places_m[0]
    range_m = np.linalg.norm(places_m[:, None] - anchors_m, axis=2)
    ranges = [api.Ranges(t_s, anchors_m, row) for t_s, row in zip(times_s, range_m, strict=True)]
    states, _ = estimate(delayed([fix for _, fix in ticks if fix.t_s < 18], 0.8) + ranges, duration_s=24)
    assert states[-1].status == "tracking"


def test_a_blow_to_the_imu_is_noticed_when_the_ranges_come_late():
    flown, estimator, states = ranged.fly(30, 24, bob_m=0.5), Estimator(Rig(), SETTINGS), []
    flown.imu.gyro_rad_s[1800:1820] += 5
    turns = list(in_turn(flown.imu, flown.ranges))
    for number, (batch, _) in enumerate(turns):
        states += estimator.add_imu(batch)
        if number >= 15:
            estimator.add_ranges(turns[number - 15][1])
    assert {state.status for state in states if 17.5 < state.t_s < 18} == {Status.TRACKING}
    assert {state.status for state in states if 21 < state.t_s < 22} == {Status.LOST}


def test_a_flight_that_never_shows_its_heading_is_smoothed_whole():
    flown, estimator = ranged.fly(6, 30, motion="still"), Estimator(Rig(), SETTINGS, keep_all=True)
    up = flown.imu.accel_m_s2.mean(axis=0) / 9.81
    flown.imu.gyro_rad_s[:] += np.outer(0.3 * np.sin(flown.imu.times_s), up)  # it turns on the spot
    for batch, ranges in in_turn(flown.imu, flown.ranges):
        estimator.add_imu(batch)
        estimator.add_ranges(ranges)
    states = smooth(estimator.whole_flight()).states
    times_s = [state.t_s for state in states]
    assert states[-1].resets == 0
    assert times_s[0] < 2 and times_s[-1] > 29 and np.diff(times_s).max() < 1


def test_a_radio_that_dies_before_the_start_is_not_said_never_to_have_come():
    run = fly(motion="still", duration_s=14, fix=lambda fix: fix if fix.t_s < 3 else None)
    assert "too few radio fixes" in run.states[-1].detail
