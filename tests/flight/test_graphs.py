"""The shipped flight graphs, through the real command."""

import subprocess
import sys

from benchmarks.flight import RUN, fly


def marvel(*arguments):
    done = subprocess.run([sys.executable, RUN, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_a_quadrotor_flies_on_the_estimate_from_synthesised_iq(tmp_path):
    nodes = fly(tmp_path / "out", "mission.shape=eight", "mission.size_m=3")["nodes"]
    assert nodes["mission"]["summary"]["completed"]
    assert nodes["radio"]["summary"]["landed"]
    assert nodes["radio"]["summary"]["path_error_mean_m"] < 0.5


def test_a_quadrotor_lands_when_the_radio_dies(tmp_path):
    nodes = fly(tmp_path / "out", "radio.faults=[{kind: radio_gap, start_s: 25}]")["nodes"]
    assert "no tracking" in nodes["mission"]["summary"]["detail"]
    assert nodes["radio"]["summary"]["landed"]
