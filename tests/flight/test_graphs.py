"""The shipped flight graphs, through the real command."""

import contextlib
import socket
import subprocess
import sys
from unittest import mock

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mavlink
from scipy.spatial import KDTree

from benchmarks.flight import RUN, fly
from cli.main import main
from tests.devices.fixtures import NARROW_RATE_HZ, NARROW_RIG, rig_file


def test_a_quadrotor_flies_on_the_estimate_from_synthesised_iq(tmp_path):
    status, summary = fly(tmp_path / "out", "mission.shape=eight", "mission.size_m=3")
    nodes = summary["nodes"]
    assert status == 0
    assert nodes["mission"]["summary"]["completed"]
    assert nodes["radio"]["summary"]["landed"]
    assert nodes["radio"]["summary"]["path_error_mean_m"] < 0.5


def test_a_quadrotor_lands_when_the_radio_dies_and_the_run_fails(tmp_path):
    gap = "radio.faults=[{kind: radio_gap, start_s: 23}]"
    status, summary = fly(tmp_path / "out", gap, "mission.hold_s=2", "mission.height_m=1")
    nodes = summary["nodes"]
    assert status == 1
    assert "no tracking" in nodes["mission"]["summary"]["detail"]
    assert nodes["radio"]["summary"]["landed"]


def test_a_recording_plays_to_a_peer_that_only_listens(tmp_path):
    recording, out = tmp_path / "recording", tmp_path / "out"
    with mock.patch("marvel.simulation.iq.sample_rate_hz", return_value=NARROW_RATE_HZ):
        scene = ["--rig", str(rig_file(tmp_path, NARROW_RIG)), "--distance", "10", "--seconds", "9"]
        assert main(["simulate", "--out", str(recording), *scene]) == 0
    heard, codec = [], mavlink.MAVLink(None)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as peer:
        peer.bind(("127.0.0.1", 0))
        peer.settimeout(0.2)
        command = [sys.executable, RUN, "replay_to_autopilot", "--input", recording, "--out", out]
        command += ["--runner", "inline", "--set", f"bridge.url=udpout:127.0.0.1:{peer.getsockname()[1]}"]
        with subprocess.Popen(command) as run:
            while run.poll() is None:
                with contextlib.suppress(TimeoutError):
                    heard += codec.parse_buffer(peer.recv(4096))
    assert run.returncode == 0
    assert {message.get_type() for message in heard} == {"HEARTBEAT", "TIMESYNC", "ODOMETRY"}
    sent_m = [(each.y, each.x, -each.z) for each in heard if each.get_type() == "ODOMETRY"]
    published_m = np.loadtxt(out / "trajectory.tum")[:, 1:4]
    assert np.median(KDTree(published_m).query(sent_m)[0]) < 0.1
