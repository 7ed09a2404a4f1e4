"""The barometer, the rangefinder and the accelerometer, when one of them is wrong."""

from dataclasses import replace

import numpy as np
import pytest

from marvel.messages import Status
from marvel.rig import Rig
from tests.estimation.flights import fly


def fault(kind, **rest):
    return {"faults": [{"kind": kind, **rest}]}


def is_covered(run, share=0.95):
    error_m, sigma_m = run.heights()
    return (np.abs(error_m) <= 3 * sigma_m).mean() >= share


def test_a_sound_barometer_draws_no_comment():
    run = fly()
    assert run.details() == "" and run.at(14).height_ok
    assert run.updates[-1].calibration["height_reference"] == 0


@pytest.mark.parametrize("ramp_s", [0, 3])
def test_a_shift_of_the_pressure_is_not_a_change_of_height(ramp_s):
    run = fly(duration_s=18, **fault("pressure_step", start_s=10, ramp_s=ramp_s))
    assert run.statuses(6) == {Status.TRACKING} and is_covered(run) and "barometer" in run.details()
    assert abs(run.heights()[0][-1]) < 1  # of 2 m


def test_gusts_widen_the_uncertainty():
    run = fly(**fault("gusts"))
    assert is_covered(run) and run.heights()[1][-1] > 1.3 * fly().heights()[1][-1]


def test_rotor_wash_with_a_rangefinder_leaves_the_height_alone():
    run = fly(from_ground=True, duration_s=22, rangefinder=True, **fault("rotor_wash"))
    assert np.abs(run.heights()[0]).max() < 0.3 and run.statuses(6) == {Status.TRACKING}
    assert all(state.height_ok for state in run.states if state.t_s > 6) and "rotor wash" in run.details()
    assert run.updates[150].calibration["height_sources_ok"] == [0, 1]


def test_rotor_wash_without_one_is_owned_up_to():
    run = fly(from_ground=True, duration_s=22, **fault("rotor_wash"))
    assert is_covered(run) and "height is poor" in run.at(15).detail and not run.at(15).height_ok


def test_a_table_under_the_rangefinder_is_not_a_dive():
    run = fly(rangefinder=True, **fault("table", start_s=9, duration_s=2))
    assert np.abs(run.heights()[0]).max() < 0.25 and run.details() == ""


@pytest.mark.parametrize("sensor", ["barometer", "rangefinder"])
def test_a_stuck_sensor_is_named_and_the_other_takes_over(sensor):
    run = fly(rangefinder=True, **fault(f"stuck_{sensor}", start_s=5))
    assert np.abs(run.heights()[0]).max() < 0.35 and f"the {sensor} is stuck" in run.details()
    assert run.updates[-1].calibration["height_reference"] == (sensor == "barometer")


def test_a_coarse_barometer_that_repeats_itself_is_not_stuck():
    def coarse(batch):
        return replace(batch, pressure_pa=np.round(batch.pressure_pa / 6) * 6)

    assert "stuck" not in fly(baro=coarse).details()


def test_the_rig_can_rule_out_long_readings():
    run = fly(Rig(rangefinder={"max_distance_m": 0.1}), rangefinder=True, duration_s=5)
    assert run.updates[-1].calibration["height_reference"] == 0


@pytest.mark.parametrize("rangefinder", [False, True])
def test_a_clipping_accelerometer_is_outvoted_and_named(rangefinder):
    run = fly(duration_s=18, rangefinder=rangefinder, **fault("clipping", start_s=10, duration_s=5))
    assert run.score.pinned_while_tracking.position_max_m < 2 and "accelerometer" in run.details()
    assert run.at(18).status == Status.TRACKING


def test_a_shock_that_leaves_a_false_climb_is_ridden_out():
    def shock(batch):
        return replace(batch, accel_m_s2=batch.accel_m_s2 * (1 + 3 * (round(batch.t_s * 10) == 100)))

    run = fly(imu=shock)
    assert run.at(14).status == Status.TRACKING and np.abs(run.heights()[0]).max() < 2
    assert abs(run.heights()[0][-1]) < 0.5


@pytest.mark.parametrize("name", ["flight-1", "flight-2"])
def test_a_real_quadrotors_own_sensors(reference_data, name):
    real = {"flight": reference_data / "rotor-wash" / name, "real_heights": True, "duration_s": 40}
    both = fly(manual=True, **real)
    assert np.abs(both.heights()[0]).mean() < 0.15 and len(both.heights()[0]) > 0.9 * len(both.states)
    alone = fly(manual=True, rangefinder=False, **real)
    assert is_covered(alone) and "height is poor" in alone.at(15).detail
