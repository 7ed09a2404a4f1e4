"""The shipped hardware graphs, through the real command, with the real drivers and emulated devices."""

import contextlib
import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from cli.main import main
from drivers.files.run_reader import read_run
from marvel.evaluation.score import score
from marvel.evaluation.trajectory import Trajectory
from marvel.simulation.scenario import Scenario
from tests.devices.fixtures import NARROW_RATE_HZ, NARROW_RIG, narrow_ticks, rig_file
from tests.emulators.autopilot import Autopilot
from tests.emulators.m100 import M100
from tests.emulators.microstrain import MicroStrainUnit
from tests.emulators.pty_device import until
from tests.emulators.rnode import Air, RNodeModem
from tests.emulators.usrp import Usrps

RUN_PY = Path(__file__).parents[2] / "run.py"
# A run ends once it has tracked for a while. The rest is for a loaded computer, which loses sweeps.
FLIGHT_S = 60
TRACKED_STATES = 150


class Bench:
    """One synthesised flight, as the USRPs and the IMU sense it. It begins when the USRPs start."""

    def __init__(self, folder, stack, ticks):
        self.folder, self.stack, self.ticks = folder, stack, ticks
        self.usrps = Usrps(folder / "usrps", NARROW_RIG, np.concatenate([tick.iq.samples for tick in ticks]))
        self.start_s = None
        self._imu = self.series("imu", "gyro_rad_s", "accel_m_s2")
        self._baro = self.series("baro", "pressure_pa")
        self.runs = []
        self.radio_settings = [
            "transmit=true",
            "radio.addresses=[127.0.0.1, 127.0.0.2]",
            f"radio.python={self.usrps.python}",
            f"radio.sample_rate_hz={NARROW_RATE_HZ}",
            "radio.hops_ahead=16",
        ]

    def series(self, port, *names):
        batches = [getattr(tick, port) for tick in self.ticks]
        return np.vstack(
            [np.column_stack([getattr(b, n) for n in ("times_s", *names)]) for b in batches]
        ).T.copy()

    def sense(self, wall_s):
        if self.start_s is None and (started := self.usrps.events("start")):
            self.start_s = started[0]["wall_s"]
        elapsed_s = wall_s - (self.start_s or wall_s)
        inertial = [np.interp(elapsed_s, self._imu[0], row) for row in self._imu[1:]]
        return inertial[:3], inertial[3:], np.interp(elapsed_s, *self._baro)

    def add_imu(self, name):
        return f"imu.device={self.stack.enter_context(MicroStrainUnit(self.folder / name, self.sense)).path}"

    def launch(self, graph, *settings):
        settings = [f"rig={rig_file(self.folder, NARROW_RIG)}", *settings]
        command = [sys.executable, RUN_PY, graph, "--runner", "inline", "--out", self.folder / graph]
        run = self.stack.enter_context(subprocess.Popen([*command, "--set", *settings]))
        self.stack.callback(run.kill)
        self.runs.append(run)

    def stop_once_tracking(self, *graphs):
        def tracked(graph):
            assert all(run.poll() is None for run in self.runs), "a program ended"
            states = self.folder / graph / "states.csv"
            return states.exists() and states.read_text().count("tracking") >= TRACKED_STATES

        until(lambda: all(map(tracked, graphs)), lambda: time.sleep(0.25), timeout_s=2 * FLIGHT_S)
        for run in self.runs:
            run.send_signal(signal.SIGINT)
        for run in self.runs:
            run.wait(60)

    def error_m(self, out):
        """The mean error of the published path, after the best fit of position and heading."""
        truth = self.series("truth", "position_m", "quat_xyzw")
        path = Trajectory(truth[0] + self.start_s, truth[1:4].T, truth[4:].T)
        return score(read_run(self.folder / out).published.track, path).best_fit.position_mean_m

    def summary(self, out):
        return json.loads((self.folder / out / "summary.json").read_text())


@pytest.fixture(scope="module")
def ticks():
    return narrow_ticks(Scenario(seed=1, distance_m=10, duration_s=FLIGHT_S, handheld_s=FLIGHT_S))[1]


@pytest.fixture
def bench(tmp_path, ticks):
    with contextlib.ExitStack() as stack:
        yield Bench(tmp_path, stack, ticks)


def test_one_computer_tracks_and_its_recording_replays(bench):
    bench.launch("hardware_record", *bench.radio_settings, bench.add_imu("imu"))
    bench.stop_once_tracking("hardware_record")
    assert bench.error_m("hardware_record") < 0.5
    assert bench.usrps.events("stop")
    recording, replay = bench.folder / "hardware_record" / "recording", bench.folder / "replay"
    assert main(["replay", "--input", str(recording), "--out", str(replay), "--runner", "inline"]) == 0
    assert bench.error_m("replay") < 0.5


def test_vehicles_track_with_only_a_bad_link_between_them_and_the_terminal(bench):
    """All three kinds of vehicle listen to one terminal, each with devices of its own."""
    enter, air = bench.stack.enter_context, Air(loss=0.2, delay_s=(0.05, 0.4))
    autopilot, sensing, m100 = enter(Autopilot()), enter(Autopilot("px4")), enter(M100(bench.folder / "m100"))
    sensing.sense = bench.sense
    devices = {
        "vehicle": [bench.add_imu("imu"), f"bridge.url={autopilot.url}"],
        "vehicle_autopilot_imu": [f"bridge.url={sensing.url}"],
        "fly_dji": [bench.add_imu("dji_imu"), f"dji.device={m100.path}", f"dji.app_id={m100.app_id}"],
    }
    for graph, settings in devices.items():
        modem = enter(RNodeModem(bench.folder / f"{graph}_modem", air))
        bench.launch(graph, *settings, f"link.device={modem.path}", "link.least_delay_s=0.05")
    until(lambda: all(modem.radio_on for modem in air.modems))
    near = enter(RNodeModem(bench.folder / "near", air))
    bench.launch("terminal", *bench.radio_settings, f"link.device={near.path}")
    bench.stop_once_tracking(*devices)

    for graph in devices:
        assert bench.error_m(graph) < 0.5, graph
        link = bench.summary(graph)["nodes"]["link"]["summary"]
        assert link["missed_sweeps"] > 0 and link["packets_sent"] == 0
    assert autopilot.received("ODOMETRY") and sensing.received("ODOMETRY")
    assert m100.activated and not m100.control_requests
    until(lambda: not near.radio_on)
