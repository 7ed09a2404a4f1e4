"""Who has the aircraft, on each kind of aircraft. test_situations.py has the known ways to get hurt."""

import numpy as np
import pytest
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from marvel.control.messages import Phase
from marvel.messages import Status
from tests.emulators.airframe import lifted_and_tilted
from tests.flight.bench import KINDS, Bench

ALL = pytest.mark.parametrize("kind", KINDS)
BOTH = pytest.mark.parametrize("kind", ["ardupilot", "px4"])
ARM = mavlink.MAV_CMD_COMPONENT_ARM_DISARM


@ALL
def test_the_mission_waits_for_the_pilot_to_arm_and_select_the_mode(kind):
    bench = Bench(kind)
    bench.aircraft.noisy = True
    bench.carry()
    bench.run_for(8)
    assert not bench.code.events
    bench.code.arm("pilot")
    bench.run_for(2)
    assert not bench.did("marvel")
    bench.code.set_mode("steered", "pilot")
    bench.finish()
    assert bench.mission.node.summary()["completed"] and not bench.failure
    assert "arm" not in bench.did("marvel")
    assert bench.farthest_m() == pytest.approx(1.5 * 2**0.5, abs=0.4)
    if kind != "m100":
        assert "ready: arm, and select the mode" in bench.aircraft.texts()
        assert "Marvel: take-off in 3 s: stand clear" in bench.aircraft.texts()


@pytest.mark.parametrize(("kind", "clearance"), [("ardupilot", False), ("px4", True), ("m100", False)])
def test_arm_true_flies_though_acknowledgements_are_lost(kind, clearance):
    bench = Bench(kind, arm=True, clearance=clearance)
    bench.aircraft.noisy, bench.aircraft.loses_ack = True, lambda command: command < 500
    bench.launch().finish()
    assert bench.mission.node.summary()["completed"] and not bench.failure
    assert bench.did("marvel").count("arm") == 1
    assert bench.body.touchdowns_m_s[-1] < 0.6


@ALL
def test_an_older_graph_without_the_flag_does_nothing_whatever_the_pilot_selects(kind):
    bench = Bench(kind, clearance=False)
    bench.carry()
    bench.run_for(4)
    bench.pilot_starts()
    bench.run_for(5)
    assert not bench.did("marvel") and not bench.did("aircraft")


@pytest.mark.parametrize("kind", ["ardupilot", "m100"])
def test_a_mode_that_was_selected_too_early_must_be_selected_again(kind):
    bench = Bench(kind)
    bench.carry()
    bench.run_for(0.3)
    bench.pilot_starts()
    bench.run_for(5)
    assert bench.warned("take-off refused") and not bench.did("aircraft")
    for mode in ("manual", "steered"):
        bench.code.set_mode(mode, "pilot")
        bench.run_for(0.2)
    bench.until(lambda: bench.code.flying)


def test_a_mission_does_not_begin_in_the_air():
    bench = Bench("ardupilot")
    bench.carry()
    bench.code.arm("pilot")
    bench.code.flying, bench.body.hand = True, lambda t_s: (3.0, 0.0, 0.0)
    bench.run_for(4)
    bench.code.set_mode("steered", "pilot")
    bench.run_for(5)
    assert "begins on the ground" in bench.aircraft.texts() and not bench.did("marvel")


@ALL
@pytest.mark.parametrize("upset", ["motion", "switch"])
def test_motion_or_the_pilots_switch_in_the_countdown_cancels_arming_for_the_run(kind, upset):
    bench = Bench(kind, arm=True).launch(until=Phase.COUNTDOWN)
    if upset == "motion":
        bench.body.hand = lifted_and_tilted
    else:
        bench.code.set_mode("return", "pilot")
    bench.run_for(0.2)
    bench.body.set_down()
    bench.finish()
    assert "cancelled" in bench.failure and not bench.did("marvel")


def test_a_check_that_fails_for_a_moment_starts_the_countdown_again():
    bench = Bench("ardupilot", arm=True).launch(until=Phase.COUNTDOWN)
    bench.run_for(2.5)
    bench.estimate = lambda t_s: bench.perfect_estimate(t_s, status=Status.COASTING)
    bench.run_for(0.2)
    bench.estimate, since_s = bench.perfect_estimate, bench.clock()
    bench.until(lambda: bench.code.armed)
    assert bench.clock() - since_s >= 3 and "countdown stopped" in bench.aircraft.texts()


def test_arm_true_is_void_once_the_pilot_has_armed():
    bench = Bench("ardupilot", arm=True)
    bench.carry()
    bench.code.arm("pilot")
    bench.run_for(1.5)
    bench.code.disarm("pilot")
    bench.run_for(8)
    assert not bench.did("marvel")


@BOTH
def test_what_marvel_armed_it_disarms_when_the_aircraft_is_picked_up_just_then(kind):
    bench = Bench(kind, arm=True).launch(until=Phase.ARMING)
    bench.until(lambda: bench.code.armed)
    bench.body.hand = lifted_and_tilted
    bench.finish()
    assert bench.did("marvel") == ["steered", "arm", "disarm"] and not bench.did("aircraft")


@pytest.mark.parametrize("command", [mavlink.MAV_CMD_DO_SET_MODE, mavlink.MAV_CMD_NAV_TAKEOFF])
def test_a_refused_command_is_not_repeated(command):
    bench = Bench("ardupilot", arm=True)
    bench.aircraft.refuses = {command}
    bench.carry()
    bench.finish()
    assert "refuses" in bench.failure and "refuses" in bench.aircraft.texts()
    assert len([m for m in bench.aircraft.commands(command) if m.param2 != 9]) == 1


def test_an_order_to_arm_that_gets_no_answer_is_not_repeated():
    bench = Bench("ardupilot", arm=True)
    bench.aircraft.refuses, bench.aircraft.loses_ack = {ARM}, lambda command: command == ARM
    bench.carry()
    bench.finish()
    assert "did not arm" in bench.failure and len(bench.aircraft.commands(ARM)) == 1


def test_a_landing_is_asked_for_until_it_is_granted():
    bench = Bench("ardupilot", arm=True).launch()
    bench.aircraft.refuses = {mavlink.MAV_CMD_DO_SET_MODE}
    bench.interrupt()
    bench.run_for(3)
    bench.aircraft.refuses = set()
    bench.finish()


@ALL
@pytest.mark.parametrize(("who", "mode"), [("pilot", "manual"), ("failsafe", "return")])
def test_whoever_takes_the_aircraft_keeps_it(kind, who, mode):
    bench = Bench(kind, arm=True).launch()
    before = bench.did("marvel")
    bench.code.set_mode(mode, who)
    bench.run_for(1.2)
    bench.code.set_mode("steered", "pilot")
    bench.restart_node()
    bench.interrupt()
    bench.run_for(3)
    assert (bench.phase, bench.did("marvel")) == (Phase.RELEASED, before)
    assert "has the aircraft" in bench.failure and not bench.has_ended


@ALL
def test_it_holds_and_then_lands_when_the_estimator_falls_silent(kind):
    bench = Bench(kind, arm=True, plan={"size_m": 6}).launch()
    bench.run_for(2)
    bench.estimate, then_m = None, bench.body.position_m
    bench.run_for(3.3)
    assert bench.phase == Phase.FLYING
    assert np.linalg.norm(bench.body.position_m - then_m) < (3 if kind == "m100" else 1.2)
    bench.finish()
    assert "no setpoint" in bench.failure


@ALL
@pytest.mark.parametrize("victim", ["mission", "node"])
def test_a_restart_in_flight_lands(kind, victim):
    bench = Bench(kind, arm=True).launch()
    getattr(bench, f"restart_{victim}")()
    bench.finish()
    assert "restarted" in bench.failure and "land" in bench.did("marvel") + bench.did("failsafe")


def test_a_node_that_has_restarted_on_the_ground_leaves_arming_to_the_pilot():
    bench = Bench("ardupilot", arm=True)
    bench.run_for(1)
    bench.restart_node()
    bench.carry()
    bench.run_for(7)
    assert not bench.did("marvel")
    bench.pilot_starts()
    bench.until(lambda: bench.code.flying)


@pytest.mark.parametrize(("waive", "lands"), [([], True), (["height"], False)])
def test_a_height_that_becomes_unfit_ends_the_flight(waive, lands):
    bench = Bench("ardupilot", arm=True, waive=waive).launch()
    bench.estimate = lambda t_s: bench.perfect_estimate(t_s, height_ok=False)
    bench.run_for(1.5)
    assert (bench.code.mode == "land") == lands


def test_setpoints_allow_for_the_imus_place_and_the_autopilots_zero_of_height():
    bench = Bench("ardupilot", arm=True, parameters={"VISO_POS_X": 0.4, "VISO_POS_Y": 0.3})
    bench.imu_m, bench.code.datum_m = np.array([0.4, -0.3, 0.0]), 0.8
    bench.launch().finish()
    assert np.hypot(*bench.path_m[-1][:2]) < 0.15
    assert max(z for _, _, z in bench.path_m) == pytest.approx(1.5, abs=0.1)
