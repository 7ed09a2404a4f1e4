import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from evo.core import metrics, sync
from evo.core.geometry import umeyama_alignment
from evo.core.lie_algebra import se3
from evo.tools.file_interface import read_tum_trajectory_file
from scipy.linalg import block_diag

from marvel.cli import closing
from marvel.cli.main import main
from marvel.errors import InputError
from marvel.messages import States, Status
from tests.evaluation.flights import START_S, eight, times
from tests.outputs.commands import summary_of
from tests.outputs.runs import account, closed_run, fixes, flight, results_node, write_run, write_truth


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    """The page has tests of its own."""
    monkeypatch.setattr(closing, "render_page", lambda *_: "")
    monkeypatch.setattr(closing, "_draw_here", lambda _: {})


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def evo_mean_errors(truth, estimate):
    means = []
    for relation in (metrics.PoseRelation.translation_part, metrics.PoseRelation.rotation_angle_deg):
        error = metrics.APE(relation)
        error.process_data((truth, estimate))
        means.append(error.get_statistic(metrics.StatisticsType.mean))
    return means


def fit_position_and_heading(truth, estimate):
    """By evo's own fit, in the horizontal plane."""
    turn, shift_m, _ = umeyama_alignment(estimate.positions_xyz[:, :2].T, truth.positions_xyz[:, :2].T)
    rise_m = np.mean(truth.positions_xyz[:, 2] - estimate.positions_xyz[:, 2])
    estimate.transform(se3(block_diag(turn, 1), np.append(shift_m, rise_m)))


@pytest.mark.parametrize(
    ("figure", "truth_file", "align"),
    [
        ("best_fit", "../mocap.tum", fit_position_and_heading),
        ("best_fit", "truth_aligned.tum", lambda truth, estimate: None),
        ("first_pose", "../mocap.tum", lambda truth, estimate: estimate.align_origin(truth)),
    ],
)
def test_evo_agrees_under_the_same_alignment(out, figure, truth_file, align):
    assert closed_run(out, flight()) == 0
    truth, estimate = sync.associate_trajectories(
        read_tum_trajectory_file(out / truth_file), read_tum_trajectory_file(out / "trajectory.tum")
    )
    align(truth, estimate)
    ours = summary_of(out)["errors"][figure]
    assert evo_mean_errors(truth, estimate) == pytest.approx(
        [ours["position_mean_m"], ours["attitude_mean_deg"]], rel=1e-4
    )


def test_the_trajectory_holds_only_poses_to_fly_on_and_the_table_holds_all(out):
    write_run(out, flight(status=lambda elapsed_s: list(Status)[int(elapsed_s // 5)]))
    rows = rows_of(out / "states.csv")
    assert [row["status"] for row in rows[::250]] == ["initialising", "tracking", "coasting", "lost"]
    assert (len(rows), rows[0]["detail"], rows[300]["sigma_z_m"]) == (1000, "needs motion, sideways", "0.1")
    np.testing.assert_allclose(np.loadtxt(out / "trajectory.tum")[:, 0], times()[250:750], rtol=0, atol=1e-6)


def test_sweeps_have_a_row_per_tag_at_the_epoch(out):
    heard = fixes()
    write_run(out, [], heard=heard)
    rows = rows_of(out / "sweeps.csv")
    assert [row["tag"] for row in rows] == list("0123") * len(heard)
    assert float(rows[6]["t_s"]) == pytest.approx(heard[1].epoch_s, abs=1e-6, rel=0)
    for name in ("range_m", "range_rate_m_s", "angle_rad", "carrier_m"):
        assert float(rows[6][name]) == pytest.approx(getattr(heard[1], name)[2])


def test_a_detail_stays_text_in_a_spreadsheet(out):
    write_run(out, [replace(flight()[0], detail='=SUM(A1), "b"\nc')])
    assert rows_of(out / "states.csv")[0]["detail"] == '\'=SUM(A1), "b" c'


def test_a_new_run_replaces_the_old_results_and_a_restart_continues_them(out):
    write_run(out, flight())
    for restarts, state in enumerate(flight()[:2]):
        results = results_node(out, restarts=restarts)
        results.feed("states", States(state.t_s, (state,)))
        results.stop()
    assert len(rows_of(out / "states.csv")) == 2
    assert not (out / "truth_as_given.tum").exists()


def test_a_full_disk_does_not_end_the_run(out, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as full:
        full.setattr("marvel.drivers.files.tables.rows.RowWriter.write", fail)
        summary = write_run(out, flight())
    assert "No space left" in summary["write_failure"]
    write_run(out, flight())
    assert closing.close_run(out, account(summary)) == 1
    verdict = summary_of(out)["verdict"]
    assert verdict["level"] == "caution" and "What results wrote is incomplete." in verdict["notes"]


def test_only_a_recordings_own_truth_may_be_missing(out):
    results_node(out, out / "truth.tum").stop()
    with pytest.raises(InputError, match=r"vicon\.csv"):
        results_node(out, out / "vicon.csv")


def _shifted_after_first_pose(published, up_m):
    moved = [replace(state, position_m=np.add(state.position_m, [0, 0, up_m])) for state in published[101:]]
    return [*published[:101], *moved]


def _shifted(published):
    return [*published[:-9], *(replace(state, position_m=state.position_m + 5) for state in published[-9:])]


@pytest.mark.parametrize(
    ("published", "options", "status", "level", "words"),
    [
        (
            flight(),
            {},
            0,
            "good",
            "Tracked after 2.0 s, with a mean error of 0.16 m and 0.9° from the first pose",
        ),
        (flight(), {"with_truth": False}, 0, "good", "no truth"),
        (flight(), {"dropped": 4}, 0, "caution", "4 of 9 messages were dropped"),
        (flight(), {"outcome": "failed", "error": "radio died"}, 1, "bad", "radio died"),
        (flight(sigma_m=0.01), {}, 0, "caution", "overconfident in position"),
        (
            flight(status=lambda t: Status.LOST if t > 15 else Status.TRACKING),
            {},
            0,
            "caution",
            "lost for 5.0 s",
        ),
        ([replace(state, t_s=state.t_s + 99) for state in flight()], {}, 0, "caution", "covers none"),
        (_shifted(flight()), {}, 0, "bad", "Said it was tracking while up to 8."),
        (_shifted_after_first_pose(flight(), 0.5), {}, 0, "caution", "(0.16 m after the best fit)"),
        (_shifted_after_first_pose(flight(), 2.0), {}, 0, "bad", "wrong, from the first pose"),
        (flight()[:99], {}, 3, "bad", "Never tracked: needs motion, sideways."),
        ([replace(flight()[0], detail="no motion: pick it up")], {}, 3, "bad", "no motion. Pick it up."),
        ([], {}, 3, "bad", "Never tracked: no IMU"),
    ],
)
def test_the_verdict_and_the_exit_status(out, published, options, status, level, words):
    assert closed_run(out, published, **options) == status
    summary = summary_of(out)
    assert (summary["format"], summary["realtime_factor"], summary["verdict"]["level"]) == (1, 5.0, level)
    assert words in " ".join([summary["verdict"]["headline"], *summary["verdict"]["notes"]])


def test_an_imu_that_outlasts_the_recorded_radio_is_no_fault(out, capsys):
    def status(elapsed_s):
        return list(Status)[np.searchsorted([8, 15, 16], elapsed_s, side="right")]

    run = account(write_run(out, flight(status=status)))
    run["nodes"]["estimator"]["summary"]["radio_span_s"] = [START_S + 5, START_S + 14]
    assert closing.close_run(out, run) == 0
    verdict = summary_of(out)["verdict"]
    assert (verdict["level"], verdict["headline"][:19]) == ("good", "Tracked after 3.0 s")
    assert "6.0 s after its radio" in verdict["notes"][0]
    assert summary_of(out)["errors"]["poses"] == len(np.loadtxt(out / "trajectory.tum"))
    capsys.readouterr()
    main(["evaluate", str(out), "--json"])
    assert json.loads(capsys.readouterr().out)[0]["verdict"] == verdict


def test_a_dead_antenna_is_named_in_the_verdict(out):
    run = account(write_run(out, flight()))
    run["nodes"]["estimator"] |= {"type": "carrier_phase", "summary": {"faults": ["nothing from antenna 0"]}}
    closing.close_run(out, run)
    assert summary_of(out)["verdict"]["level"] == "caution"
    assert "antenna 0" in summary_of(out)["verdict"]["notes"][0]


def test_a_reason_is_not_markup_in_the_terminal(out, capsys):
    closed_run(out, [replace(flight()[0], detail="[/bold] \x1b[2J :smile:")])
    assert "Never tracked: [/bold]  [2J :smile:." in capsys.readouterr().out


def test_evaluate_repeats_the_runs_figures_and_sets_two_side_by_side(tmp_path, capsys):
    first, second = tmp_path / "a", tmp_path / "b"
    closed_run(first, flight())
    closed_run(second, flight(sigma_m=0.3))
    capsys.readouterr()
    assert main(["evaluate", str(first), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)[0]["errors"] == summary_of(first)["errors"]
    assert main(["evaluate", str(first), str(second)]) == 0
    (line,) = [line for line in capsys.readouterr().out.splitlines() if "sigma over rms" in line]
    ratios = [float(word.strip(",")) for word in line.split()[-4:]]
    assert ratios == pytest.approx([1, 1, 3, 1], rel=0.05)


def test_nees_uses_the_correlations_and_an_older_folder_does_without(out, capsys):
    def nees():
        assert main(["evaluate", str(out), "--json"]) == 0
        return json.loads(capsys.readouterr().out)[0]["errors"]["pinned_position_consistency"]["nees"]

    covariance = 0.01 * np.array([[1, 0, 0.9], [0, 1, 0], [0.9, 0, 1]])
    write_run(out, [replace(state, position_cov_m2=covariance) for state in flight()])
    assert nees() == pytest.approx(1 + 2 / (1 - 0.9**2), rel=0.1)
    lines = [line.rsplit(",", 7)[0] for line in (out / "states.csv").read_text().splitlines()]
    assert lines[0].endswith("resets,detail")
    (out / "states.csv").write_text("\n".join(lines) + "\n")
    assert nees() == pytest.approx(3, rel=0.1)


def test_evaluate_scores_a_killed_run_against_a_truth_that_came_later(out, tmp_path, capsys):
    write_run(out, flight(), with_truth=False)
    (out / "states.csv").write_text((out / "states.csv").read_text()[:-50])
    truth = write_truth(tmp_path / "late.tum", eight(times()))
    assert main(["evaluate", str(out), "--truth", str(truth), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)[0]["errors"]["poses"] == 899


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("states.csv", "a;b\n1;2\n", "no column t_s"),
        ("summary.json", '{"format": 2}\n', "newer"),
        ("summary.json", "{\n", "changed since"),
    ],
)
def test_evaluate_names_a_file_that_it_cannot_use(out, capsys, name, text, cause):
    write_run(out, flight())
    (out / name).write_text(text)
    assert main(["evaluate", str(out)]) == 2
    assert cause in capsys.readouterr().err
