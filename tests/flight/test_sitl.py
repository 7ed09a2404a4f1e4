"""Real ArduCopter, with GPS off, flying on Marvel's estimate. Add -s to see the errors."""

import os
from pathlib import Path

import pytest

from actors.bridge import Bridge
from graph.testing import Harness
from marvel.control.mission import Mission
from marvel.control.plan import Plan
from marvel.estimation.estimator import Estimator
from marvel.evaluation.score import score
from marvel.evaluation.trajectory import Track, Trajectory
from marvel.messages import States
from marvel.radio.front_end import FrontEnd
from marvel.rig import Placement, Rig
from marvel.simulation.quadrotor_flight import Flight
from marvel.simulation.quadrotor_score import PathScore
from marvel.simulation.scenario import Scenario
from tests.flight.sitl import BOOT_S, RATE_HZ, running_sitl

STEPS_PER_BATCH = RATE_HZ // 50
LONGEST_S = 150


class PacedBridge(Harness):
    """A bridge on the simulation's clock, timers and all."""

    def __init__(self, sitl):
        self._clock = sitl.now_s
        node_class = type("Bridge", (Bridge,), {"clock": sitl.now_s})
        super().__init__(node_class, {"url": sitl.url, "arm": True}, {"states", "setpoints", "imu", "baro"})

    def every(self, period_s, callback):
        due_s = 0.0

        def when_due():
            nonlocal due_s
            if self._clock() >= due_s:
                due_s += period_s
                callback()

        super().every(period_s, when_due)


@pytest.mark.timeout(1200)
@pytest.mark.skipif("MARVEL_SITL" not in os.environ, reason="set MARVEL_SITL to an ArduCopter SITL binary")
def test_arducopter_arms_takes_off_flies_a_square_and_lands(tmp_path):
    rig = Rig(radio_start_s=BOOT_S)
    # The IMU is the autopilot's own, at the tags' centre; the estimator is not told so.
    scenario = Scenario(seed=1, handheld_s=12, extrinsic=Placement(), time_offset_s=0.0)
    flight = Flight(rig, scenario, wind_m_s=2.0)
    front_end, estimator, mission = FrontEnd(rig), Estimator(rig), Mission(Plan(shape="square"), arm=True)
    path, states, sweeps, truth = PathScore(flight.body), [], 0, []

    with running_sitl(Path(os.environ["MARVEL_SITL"]).resolve(), tmp_path, flight) as sitl:
        bridge = PacedBridge(sitl)
        while not bridge.ended and sitl.now_s() < LONGEST_S:
            for _ in range(STEPS_PER_BATCH):
                sitl.step()
            bridge.poll()
            estimator.add_baro(bridge.sent["baro"].pop())
            if fresh := estimator.add_imu(bridge.sent["imu"].pop()):
                states += fresh
                setpoint = mission.step(fresh[-1])
                path.add(setpoint)
                bridge.feed("states", States(fresh[-1].t_s, tuple(fresh)))
                bridge.feed("setpoints", setpoint)
            if rig.sweep_end_s(sweeps) <= sitl.now_s():
                estimator.add_fix(front_end.from_iq(flight.radio.iq(flight.radio.echoes(sweeps))))
                truth.append(flight.vehicle.truth(rig.sweep_end_s(sweeps)))
                sweeps += 1
            bridge.fire_timers()
        summary = bridge.stop()

    assert mission.completed, (mission.detail, bridge.warnings)
    errors = score(Track.from_states(states), Trajectory.from_batches(truth)).best_fit
    print(f"\nestimate: {errors}\nflight: {path.summary()}\nbridge: {summary}\nwarnings: {bridge.warnings}")
    assert bridge.ended, "it never disarmed"
    assert flight.body.on_ground
    assert path.summary()["path_error_mean_m"] < 0.5
    assert errors.position_mean_m < 0.5
    assert not any("parameters" in warning for warning in bridge.warnings)
