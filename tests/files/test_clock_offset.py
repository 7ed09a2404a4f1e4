from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from marvel.clock_offset import Unobservable, find_radio_start
from marvel.radio.front_end import FrontEnd
from marvel.rig import Rig
from marvel.simulation.scenario import Scenario
from marvel.simulation.simulation import Simulation

RIG = Rig()


@cache
def flight(**scenario):
    """7 s of fixes, and 16 s of the IMU."""
    front_end, fixes, rows = FrontEnd(RIG), [], []
    for tick in Simulation(RIG, Scenario(**{"duration_s": 16, "time_offset_s": 0} | scenario)).ticks():
        if len(fixes) < 70:
            fixes.append(front_end.from_chirps(tick.chirps))
        rows.append(np.c_[tick.imu.times_s, tick.imu.gyro_rad_s, tick.imu.accel_m_s2])
    return fixes, np.vstack(rows)


def test_the_start_is_found_in_a_long_log_on_another_clock():
    fixes, imu = flight(seed=100)
    before = flight(seed=101, handheld_s=0, motion="hover")[1] - [16, 0, 0, 0, 0, 0, 0]
    log = np.vstack([before, imu])
    log[:, 0] += 1_700_000_123.456
    assert find_radio_start(RIG, fixes, log).radio_start_s == pytest.approx(
        1_700_000_123.456, rel=0, abs=0.02
    )


def test_three_tags_of_four_are_enough():
    fixes, imu = flight(seed=100)
    one_dead = [replace(fix, carrier_m=fix.carrier_m * [1, np.nan, 1, 1]) for fix in fixes]
    assert find_radio_start(RIG, one_dead, imu).radio_start_s == pytest.approx(0, abs=0.02)


def test_a_hover_does_not_tell():
    with pytest.raises(Unobservable, match="too slight"):
        find_radio_start(RIG, *flight(seed=101, handheld_s=0, motion="hover"))


def test_another_flights_log_does_not_fit():
    with pytest.raises(Unobservable):
        find_radio_start(RIG, flight(seed=100)[0], flight(seed=101, handheld_s=0, motion="hover")[1])


def test_motion_that_comes_twice_is_not_guessed_at():
    fixes, imu = flight(seed=100)
    with pytest.raises(Unobservable, match="repeats"):
        find_radio_start(RIG, fixes, np.vstack([imu, np.add(imu, [16.01, 0, 0, 0, 0, 0, 0])]))


def test_too_little_radio_is_named():
    fixes, imu = flight(seed=100)
    with pytest.raises(Unobservable, match="less than 7 s"):
        find_radio_start(RIG, fixes[:40], imu)
