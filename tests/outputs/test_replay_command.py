"""Whole replays, through the command that users type."""

import csv
import json
import re
import shutil
import signal
import subprocess
import time
from decimal import Decimal

import numpy as np
import pytest

from marvel import api
from marvel.actors._rig import load_rig
from marvel.cli.main import main
from marvel.rig import Rig
from tests.docs.pages import blocks
from tests.files.logs import write_bag
from tests.outputs.commands import MARVEL, ROOT, marvel, replay, summary_of

UNIX_S = 1_700_000_000
pytestmark = pytest.mark.timeout(900)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replay") / "vol d'été #1 [a]"
    marvel("simulate", "--out", folder, "--seconds", "9", "--seed", "1")
    yield folder
    shutil.rmtree(folder)


@pytest.fixture(scope="module")
def inline_run(recording):
    out = recording.with_name("résultat inline")
    replay(recording, out)
    return out


def test_a_simulated_recording_tracks_and_is_called_synthesised(inline_run):
    summary = summary_of(inline_run)
    assert summary["errors"]["best_fit"]["position_mean_m"] < 0.6
    assert summary["errors"]["best_fit"]["attitude_mean_deg"] < 6
    assert summary["synthesised"]
    assert "synthesised" in (inline_run / "report.html").read_text()
    assert np.diff(np.loadtxt(inline_run / "trajectory.tum")[:, 0]).max() < 1 / 30


def test_ray_loses_nothing_and_gives_the_same_files(recording, inline_run):
    out = recording.with_name("résultat Ray")
    replay(recording, out, runner="ray")
    for name in ("trajectory.tum", "states.csv", "sweeps.csv"):
        assert (out / name).read_text().splitlines() == (inline_run / name).read_text().splitlines()
    assert all(edge["sent"] == edge["handled"] > 0 for edge in summary_of(out)["edges"])


def test_the_python_api_gives_the_replays_trajectory(recording, inline_run):
    rig = load_rig(recording / "rig.yaml")
    samples = np.memmap(recording / "radio.sigmf-data", "<i2", "r").reshape(-1, 3, 2)
    imu, baro = (np.loadtxt(recording / name, delimiter=",") for name in ("imu.csv", "baro.csv"))
    imu[:, 0] /= 1e9
    baro[:, 0] /= 1e9
    states = api.estimate(rig, api.measure(rig, samples, 6.25e6), imu, baro=baro)
    poses = [[s.t_s, *s.position_m, *s.quat_xyzw] for s in states if s.status in ("tracking", "coasting")]
    np.testing.assert_allclose(poses, np.loadtxt(inline_run / "trajectory.tum"), rtol=0, atol=1e-5)


@pytest.mark.parametrize(
    "ending", [signal.SIGTERM, signal.SIGHUP, signal.SIGKILL], ids=lambda ending: ending.name
)
def test_what_a_stopped_replay_wrote_opens(recording, tmp_path, capsys, ending):
    words = ["replay", "--input", recording, "--out", tmp_path, "--runner", "inline", "--set", "pace=0.3"]
    sweeps = tmp_path / "sweeps.csv"

    def begun():
        return sweeps.exists() and (tmp_path / "progress.json").exists()

    def heed_hang_ups():  # a run under nohup ignores them, and so would one under `nohup make test`
        signal.signal(signal.SIGHUP, signal.SIG_DFL)

    with subprocess.Popen([*MARVEL, *words], preexec_fn=heed_hang_ups) as run:
        while run.poll() is None and not (begun() and sweeps.read_text().count("\n") > 8):
            time.sleep(0.05)
        run.send_signal(ending)
    assert main(["evaluate", str(tmp_path)]) == 3
    assert re.search("Never tracked: .*radio fix", capsys.readouterr().out)
    if ending == signal.SIGKILL:
        assert main(["report", str(tmp_path)]) == 3
    summary = summary_of(tmp_path)
    assert summary["outcome"] == ("killed" if ending == signal.SIGKILL else "interrupted")
    assert summary["outcome"] in (tmp_path / "report.html").read_text()
    assert summary["synthesised"] and summary["has_truth"] and "estimator" in summary["nodes"]
    assert (tmp_path / "progress.json").exists() == (ending == signal.SIGKILL)


def test_a_bag_on_a_clock_that_is_minutes_off_gives_the_same_trajectory(recording, inline_run, tmp_path):
    shift_s = 187.654
    for name in ("radio.sigmf-meta", "radio.sigmf-data"):
        (tmp_path / name).symlink_to(recording / name)
    (tmp_path / "rig.yaml").write_text("radio_start_s: auto\n")
    imu, baro = (np.loadtxt(recording / name, delimiter=",") for name in ("imu.csv", "baro.csv"))
    for table in (imu, baro):
        table[:, 0] = table[:, 0] / 1e9 + shift_s
    write_bag(
        tmp_path / "bag", {("/imu", "sensor_msgs/Imu"): imu, ("/air", "sensor_msgs/FluidPressure"): baro}
    )
    said = replay(tmp_path, tmp_path / "out")
    assert "imu: bag, /imu" in said and "from the motion" in said
    assert load_rig(tmp_path / "out" / "rig_as_used.yaml").radio_start_s == pytest.approx(shift_s, abs=0.04)
    theirs, ours = (np.loadtxt(out / "trajectory.tum") for out in (tmp_path / "out", inline_run))
    at_our_times = [np.interp(ours[:, 0] + shift_s, theirs[:, 0], axis) for axis in theirs[:, 1:4].T]
    # Each origin is where that run first tracked, which may be a sweep apart.
    apart_m = (np.transpose(at_our_times) - ours[:, 1:4])[ours[:, 0] > 6]
    assert np.linalg.norm(apart_m - apart_m.mean(axis=0), axis=1).mean() < 0.02


def test_another_programs_recording_replays_unchanged(recording, tmp_path):
    """Unix times, an IMU that begins late and is saved by a spreadsheet, and no barometer or truth."""
    theirs = tmp_path / "theirs"
    theirs.mkdir()
    for name in ("radio.sigmf-meta", "radio.sigmf-data"):
        (theirs / name).symlink_to(recording / name)
    (theirs / "rig.yaml").write_text(f"format: 1\r\nradio_start_s: {UNIX_S}\r\n", encoding="utf-8-sig")
    lines = ["IMU log", "", "Time (s);Gyro X;Gyro Y;Gyro Z;Accel X;Accel Y;Accel Z"]
    for stamp_ns, *values in csv.reader((recording / "imu.csv").read_text().splitlines()[26:]):
        lines.append(";".join([f"{Decimal(stamp_ns).scaleb(-9) + UNIX_S:f}", *values]).replace(".", ","))
    (theirs / "imu.csv").write_text("\r\n".join([*lines, ""]), encoding="utf-16")
    assert "no truth" in replay(theirs, tmp_path / "out")

    truth = np.loadtxt(recording / "truth.tum")
    truth[:, 0] += UNIX_S
    np.savetxt(tmp_path / "truth.tum", truth, header="t x y z qx qy qz qw")
    (scored,) = json.loads(marvel("evaluate", tmp_path / "out", "--truth", tmp_path / "truth.tum", "--json"))
    assert scored["errors"]["best_fit"]["horizontal_mean_m"] < 0.6


def test_radio_alone_gives_its_sweeps_and_exits_3(reference_data, tmp_path):
    recording = reference_data / "two-sweeps"
    assert "no imu.csv" in replay(recording, tmp_path, status=3)
    assert "no IMU" in summary_of(tmp_path)["verdict"]["headline"]
    rows = list(csv.DictReader((tmp_path / "sweeps.csv").read_text().splitlines()))
    expected = json.loads((recording / "expected.json").read_text())["sweeps"]
    assert [float(row["t_s"]) for row in rows[::4]] == pytest.approx([sweep["t_s"] for sweep in expected])
    for name, tolerance in (("range_m", 0.2), ("range_rate_m_s", 0.05), ("angle_rad", 0.01)):
        values = [value for sweep in expected for value in sweep[name]]
        assert [float(row[name]) for row in rows] == pytest.approx(values, abs=tolerance)


def test_too_few_fixes_exit_3_with_the_reason(recording, tmp_path):
    short = tmp_path / "short"
    shutil.copytree(recording, short, ignore=shutil.ignore_patterns("*.sigmf-data"))
    with (recording / "radio.sigmf-data").open("rb") as samples:
        (short / "radio.sigmf-data").write_bytes(samples.read(20_000_001))
    said = replay(short, tmp_path / "out", status=3)
    assert "ends within a sweep" in said
    assert re.search("Never tracked: .*(radio|fix)", said)
    assert (tmp_path / "out" / "trajectory.tum").read_text() == ""


def test_clocks_that_differ_exit_2_and_leave_the_folder_free(recording, tmp_path):
    (tmp_path / "rig.yaml").write_text(f"radio_start_s: {UNIX_S}\n")
    said = replay(recording, tmp_path / "out", "--set", f"rig={tmp_path / 'rig.yaml'}", status=2)
    assert said.count("different clocks") == 1
    assert not list((tmp_path / "out").glob("*"))


def documented(page, name):
    return next(block.text for block in blocks(ROOT / "docs" / page) if block.file_name == name)


def test_the_documented_graphs_record_and_show_a_live_run(tmp_path):
    pytest.importorskip("rerun")
    (tmp_path / "watch.yaml").write_text(documented("outputs.md", "watch.yaml"))
    recorder = documented("recordings.md", "record.yaml").replace("${configs}/demo.yaml", "watch.yaml")
    (tmp_path / "record.yaml").write_text(recorder)
    settings = ["--set", "radio.duration_s=0.5", "--set", "view.port=null"]
    marvel(tmp_path / "record.yaml", "--out", tmp_path / "live", "--runner", "inline", *settings, status=3)
    assert (tmp_path / "live" / "view.rrd").stat().st_size > 10_000
    replay(tmp_path / "live" / "recording", tmp_path / "again", status=3)
    for name in ("sweeps.csv", "states.csv"):
        assert (tmp_path / "again" / name).read_text() == (tmp_path / "live" / name).read_text()


def test_the_documented_rig_is_the_default(tmp_path):
    (tmp_path / "rig.yaml").write_text(documented("recordings.md", "rig.yaml"))
    assert load_rig(tmp_path / "rig.yaml") == Rig()
