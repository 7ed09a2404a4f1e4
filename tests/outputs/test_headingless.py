"""Runs whose states have a position before they have a heading, and truths with positions only."""

import base64
import csv
import json
import re
from dataclasses import replace

import numpy as np
import pytest

from marvel.actors.files.results import Results
from marvel.cli.closing import close_run
from marvel.cli.report.path_plots import path_plots
from marvel.drivers.files.run.reader import read_run
from marvel.graph.testing import Harness
from marvel.messages import Ranges, States, Status, Update
from tests.evaluation.flights import eight, times
from tests.files.ranges import PLACES_M, write_recording, write_table
from tests.outputs.commands import marvel, summary_of
from tests.outputs.runs import account, flight, write_truth

CALIBRATION = {
    "anchors_position_m": [20.0, -4.0, 1.0],
    "anchors_quat_xyzw": [0.0, 0.0, 0.0, 1.0],
    "extrinsic_position_m": [0.0, 0.0, 0.1],
    "extrinsic_quat_xyzw": [0.0, 0.0, 0.0, 1.0],
    "range_offset_m": -0.25,
}
RMS_M = 0.1 * np.sqrt(3)


def without_heading(count, shift_m=0.0):
    """So many of the flight's first states have no heading, and their own origin."""
    tracked = flight(status=lambda elapsed_s: Status.TRACKING)
    lacking = {
        "status": Status.INITIALISING,
        "heading_ok": False,
        "detail": "no heading yet: move it sideways",
        "quat_xyzw": np.array([0, 0, 1.0, 0]),
        "attitude_cov_rad2": np.diag([1e-4, 1e-4, 3]),
    }
    early = [replace(state, position_m=state.position_m + shift_m, **lacking) for state in tracked[:count]]
    return early + tracked[count:]


def run(out, published, origin="first_tracked", positions_only=False):
    poses, truth = eight(times(rate_hz=100)), out.parent / "mocap.txt"
    if positions_only:
        write_table(truth, "t,x,y,z", np.c_[poses.times_s, poses.position_m])
    else:
        write_truth(truth, poses)
    params = {"out": out, "rig": "default", "truth": truth, "origin": origin}
    results = Harness(Results, params, connected={"states", "updates", "ranges"})
    for state in published:
        results.feed("states", States(state.t_s, (state,)))
    for state in published[::50]:
        results.feed("ranges", Ranges(state.t_s, PLACES_M, np.ones(4)))
        results.feed("updates", Update(state.t_s, state, CALIBRATION))
    told = account(results.stop())
    told["nodes"]["results"]["params"] = {"origin": origin}
    return close_run(out, told)


def report_text(out):
    page = (out / "report.html").read_text()
    pictures = (base64.b64decode(data).decode() for data in re.findall(r'base64,([^"]+)', page))
    return re.sub(r"<style.*?</style>|<[^>]*>", " ", " ".join([page, *pictures]), flags=re.DOTALL)


def test_positions_from_another_origin_change_no_score_and_reach_no_trajectory_or_plot(tmp_path):
    plain, jumping = tmp_path / "plain", tmp_path / "jumping"
    assert run(plain, flight()) == run(jumping, without_heading(100, shift_m=50)) == 0
    assert summary_of(jumping)["errors"] == summary_of(plain)["errors"]
    assert (jumping / "trajectory.tum").read_text() == (plain / "trajectory.tum").read_text()
    assert path_plots(read_run(jumping))[0].svg() == path_plots(read_run(plain))[0].svg()
    errors = summary_of(jumping)["headingless_errors"]
    assert errors["best_fit"]["position_rms_m"] == pytest.approx(RMS_M, rel=0.15)
    with (jumping / "states.csv").open() as file:
        assert [row[-1] for row in csv.reader(file)] == ["heading_ok", *"0" * 100, *"1" * 900]


def test_with_one_origin_they_are_in_the_trajectory_and_are_marked_in_the_plot(tmp_path):
    out = tmp_path / "out"
    assert run(out, without_heading(100), "first_position") == 0
    assert len(np.loadtxt(out / "trajectory.tum")) == 1000
    tracking = summary_of(out)["tracking"]
    assert (tracking["time_to_position_s"], tracking["time_to_track_s"]) == pytest.approx((0, 2))
    assert summary_of(out)["errors"]["poses"] == 900
    assert all(word in path_plots(read_run(out))[0].svg() for word in (b"no heading", b"anchors"))
    assert "-0.250 m" in report_text(out)
    assert not re.search(r"(?i)\btags?\b|terminal", report_text(out))


@pytest.mark.parametrize(
    ("origin", "status", "level"), [("first_position", 0, "caution"), ("first_tracked", 3, "bad")]
)
def test_a_run_that_never_finds_its_heading_has_a_trajectory_and_a_score(tmp_path, origin, status, level):
    out = tmp_path / "out"
    assert run(out, without_heading(1000), origin) == status
    summary = summary_of(out)
    errors = summary["headingless_errors"]["best_fit"]
    assert errors["position_rms_m"] == pytest.approx(RMS_M, rel=0.05)
    assert summary["errors"] is None and errors["attitude_mean_deg"] is None
    assert summary["verdict"]["level"] == level
    assert "0.17 m after the best fit, but the heading was never found" in report_text(out)
    assert "Position error" in report_text(out) and "Attitude error" not in report_text(out)
    ours, true = (np.loadtxt(out / name)[:, 1:4] for name in ("trajectory.tum", "truth_aligned.tum"))
    assert np.linalg.norm(ours - true, axis=1).mean() == pytest.approx(errors["position_mean_m"], abs=1e-5)
    assert "the heading was never found" in marvel("evaluate", out, status=status)
    marvel("report", out, status=status)


def test_a_truth_with_positions_only_scores_the_position_alike_and_no_attitude(tmp_path):
    out = tmp_path / "out"
    assert run(tmp_path / "full", flight()) == run(out, flight(), positions_only=True) == 0
    full, errors = summary_of(tmp_path / "full")["errors"], summary_of(out)["errors"]
    for fit in ("pinned", "best_fit"):
        assert errors[fit]["position_rms_m"] == pytest.approx(full[fit]["position_rms_m"], abs=1e-5)
        assert errors[fit]["attitude_mean_deg"] is None
    assert errors["first_pose"] is errors["relative"] is errors["pinned_attitude_consistency"] is None
    assert "attitude is not scored" in report_text(out)
    assert not re.search(r"Attitude error|\d°", report_text(out))
    again = json.loads(marvel("evaluate", tmp_path / "full", "--truth", tmp_path / "mocap.txt", "--json"))
    assert again[0]["errors"]["best_fit"] == pytest.approx(errors["best_fit"], abs=1e-5)


@pytest.mark.parametrize("graph", ["replay_ranges", "smooth"])
def test_a_folder_of_ranges_needs_no_rig(tmp_path, graph):
    folder, out = write_recording(tmp_path / "flight", seconds=14), tmp_path / "out"
    marvel(graph, "--input", folder, "--out", out, "--runner", "inline")
    assert summary_of(out)["errors"]["best_fit"]["position_rms_m"] < 0.1
    assert all(warning.startswith("estimator:") for warning in summary_of(out)["warnings"])
    assert "&lt;b&gt;Tür 2" in (out / "report.html").read_text()
    assert not re.search(r"(?i)\btags?\b|terminal", report_text(out))


def test_check_describes_ranges_and_replay_names_their_graph(tmp_path):
    folder = write_recording(tmp_path / "flight", tdoa=True)
    assert "tdoa: tdoa.csv, columns by name" in marvel("check", "replay_ranges", "--input", folder)
    assert "marvel replay_ranges" in marvel("replay", "--input", folder, "--out", tmp_path / "out", status=2)
