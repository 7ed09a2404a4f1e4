"""Recordings of ranges and TDoA, through their replay node."""

import re

import numpy as np
import pytest

from marvel.actors._rig import load_rig
from marvel.actors.files.ranges_replay import RangesReplay
from marvel.drivers.files.recording.truth import read_truth
from marvel.errors import InputError
from marvel.graph.testing import Harness
from marvel.rig import Rig
from marvel.sources import TruthSource
from tests.files.ranges import IDS, place_m, write_recording, write_table


@pytest.fixture
def folder(tmp_path):
    return write_recording(tmp_path / "flight")


def replay(folder):
    node = Harness(RangesReplay, {"recording": folder})
    node.summary = node.run()
    return node


def rows(node):
    sent = node.sent["ranges"]
    return np.concatenate([np.c_[one.epochs_s, one.anchors_m, one.range_m] for one in sent])


def edit(path, change):
    path.write_text(change(path.read_text(encoding="utf-8")), encoding="utf-8")


def scale(path, columns, factor):
    header, *lines = path.read_text(encoding="utf-8").splitlines()
    cells = [line.split(",") for line in lines]
    write_table(
        path, header, [[factor * float(c) if n in columns else c for n, c in enumerate(r)] for r in cells]
    )


@pytest.mark.parametrize("start_s", [0.0, 1_700_000_000.037])
@pytest.mark.parametrize("tdoa", [False, True])
def test_each_row_comes_once_with_the_imu_batch_of_its_tenth_of_a_second(tmp_path, tdoa, start_s):
    node = replay(write_recording(tmp_path / "flight", tdoa=tdoa, start_s=start_s))
    sent = node.sent["ranges"]
    assert [one.t_s for one in sent] == [batch.t_s for batch in node.sent["imu"]]
    assert np.diff([one.t_s for one in sent]) == pytest.approx(0.1, abs=1e-6)
    assert len(rows(node)) == 148
    for one in sent:
        assert ((one.epochs_s <= one.t_s) & (one.epochs_s > one.t_s - 0.100001)).all()
        at_m = place_m(one.epochs_s - start_s)
        expected_m = np.linalg.norm(one.anchors_m - at_m, axis=1)
        assert (one.references_m is not None) == tdoa
        expected_m -= np.linalg.norm(one.references_m - at_m, axis=1) if tdoa else 0
        assert one.range_m == pytest.approx(expected_m, abs=1e-4)
    assert [anchor["id"] for anchor in node.summary["anchors"]] == IDS
    assert not node.warnings and not node.notices


def test_order_dialect_units_and_the_spelling_of_ids_do_not_matter(folder):
    expected = rows(replay(folder))
    lines = [line.split(",") for line in (folder / "ranges.csv").read_text("utf-8").splitlines()[1:]]
    spelt = {"7": "07", "north": "North"}
    text = "ID;Distance (mm);t [ms]\r\n" + "".join(
        f"{spelt.get(name, name)};{1000 * float(range_m):.1f};{int(t) / 1e6}\r\n".replace(".", ",")
        for t, name, range_m in sorted(lines, key=lambda line: line[1])
    )
    (folder / "ranges.csv").write_text(text, encoding="utf-16")
    assert rows(replay(folder)) == pytest.approx(expected)


@pytest.mark.parametrize(("old", "new"), [(",", "\t"), (",", ", "), ("ü", "u\u0308")])
@pytest.mark.parametrize("name", ["anchors.csv", "ranges.csv"])
def test_an_id_may_have_spaces_and_accents(folder, name, old, new):
    expected = rows(replay(folder))
    edit(folder / name, lambda text: text.replace(old, new))
    assert rows(replay(folder)) == pytest.approx(expected)


def test_a_named_anchor_above_numbered_ones_is_no_preamble(folder):
    for name in ("anchors.csv", "ranges.csv"):
        edit(folder / name, lambda text: text.replace(IDS[2], "8").replace(IDS[3], "9"))
    assert [anchor["id"] for anchor in replay(folder).summary["anchors"]] == ["north", "7", "8", "9"]


def test_bad_rows_are_counted_and_a_silence_still_sends_messages(folder):
    lines = (folder / "ranges.csv").read_text("utf-8").splitlines()
    bad = [lines[1], "1500000000,7,0", "1510000000,7,nan", "1520000000,7,far"]
    write_table(folder / "ranges.csv", lines[0], [[line] for line in lines[1:51] + bad + lines[101:]])
    node = replay(folder)
    skipped = node.summary["ranges"]["skipped"]
    assert skipped == {"repeated": 1, "unanswered": 1, "not finite": 1, "unreadable": 1}
    assert "line 53" in node.warnings[0]
    assert [len(one.range_m) for one in node.sent["ranges"][9:21]] == [5, *[0] * 10, 5]


@pytest.mark.parametrize(("missing", "warns"), [(6, False), (20, True)])
def test_a_slow_imu_may_have_short_gaps(tmp_path, missing, warns):
    folder = write_recording(tmp_path / "flight", imu_hz=25)
    edit(folder / "imu.csv", lambda text: "".join(np.delete(text.splitlines(True), range(30, 30 + missing))))
    node = replay(folder)
    assert node.summary["imu"] == {"samples": 75 - missing, "skipped": {}, "gaps": 1}
    assert bool(node.warnings) == warns


def test_the_folders_rig_and_barometer_are_used_if_it_has_them(folder):
    assert load_rig(folder) == Rig()
    write_table(folder / "baro.csv", "time [s],pressure [hPa]", [(n / 10, 1000) for n in range(30)])
    (folder / "ranges.csv").rename(folder / "uwb.txt")
    (folder / "rig.yaml").write_text("sources: {ranges: {file: uwb.txt, time_offset_s: 0.02}}")
    node = replay(folder)
    assert rows(node)[0, 0] == pytest.approx(0.025)
    assert np.concatenate([batch.pressure_pa for batch in node.sent["baro"]]).tolist() == [1e5] * 30


def replacing(name, old, new):
    return lambda folder: edit(folder / name, lambda text: text.replace(old, new, 1))


def scaling(factor, **columns):
    return lambda folder: [scale(folder / f"{name}.csv", which, factor) for name, which in columns.items()]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (
            replacing("ranges.csv", ",7,", ",8,"),
            r"ranges.csv, line 3: anchor '8' is not in anchors.csv.*add it",
        ),
        (replacing("anchors.csv", "=A1", "7"), r"anchors.csv, line 5: anchor '7' is also on line 3"),
        (replacing("anchors.csv", "-5,4,3", "5,4,0"), r"line 5: .* same place as .* line 4"),
        (replacing("anchors.csv", "5,-4,3", "5,-4,"), r"anchors.csv, line 3: .*id, x, y and z"),
        (scaling(1000, ranges=[2]), r"ranges.csv: .* probably in mm: write \[mm\]"),
        (scaling(100, ranges=[2]), r"ranges.csv: .* probably in cm"),
        (scaling(1000, anchors=[1, 2, 3]), r"anchors.csv: .* positions are probably in mm"),
        (scaling(1000, anchors=[1, 2, 3], ranges=[2]), r"Both are probably in mm"),
        (scaling(1e-6, ranges=[0]), r"probably in ms, not ns: correct the header to \[ms\]"),
        (
            lambda folder: edit(
                folder / "ranges.csv",
                lambda text: re.sub(r"(?m)^\d+", lambda t: str(int(t[0]) + 10**12), text),
            ),
            r"different clocks.*time_offset_s.* -1000.005 ",
        ),
        (lambda folder: (folder / "tdoa.csv").touch(), r"both ranges.csv and tdoa.csv: remove one"),
        (lambda folder: (folder / "anchors.csv").unlink(), r"has no anchors.csv"),
        (lambda folder: (folder / "imu.csv").unlink(), r"has no imu.csv"),
        (lambda folder: (folder / "ranges.csv").unlink(), r"has no ranges.csv or tdoa.csv"),
    ],
)
def test_bad_input_is_refused_with_its_place_and_cure(folder, damage, message):
    damage(folder)
    with pytest.raises(InputError, match=message):
        replay(folder)


@pytest.mark.parametrize(("name", "columns"), [("tdoa", [3]), ("anchors", [1, 2, 3])])
def test_millimetres_show_in_tdoa_too(tmp_path, name, columns):
    folder = write_recording(tmp_path / "flight", tdoa=True)
    scale(folder / f"{name}.csv", columns, 1000)
    with pytest.raises(InputError, match=rf"{name}.csv: .* probably in mm"):
        replay(folder)


def test_a_truth_may_have_positions_only(folder):
    truth = read_truth(folder / "truth.csv", source=TruthSource(up="-z"))
    assert not truth.has_attitude
    assert truth.position_m == pytest.approx(place_m(truth.times_s) * [1, -1, -1], abs=1e-5)
    with pytest.raises(InputError, match=r"remove sources.truth.imu_position_m"):
        read_truth(folder / "truth.csv", source=TruthSource(imu_position_m=(0, 0, 0.1)))


def test_a_truths_attitudes_can_be_ignored_but_not_half_given(tmp_path):
    write_table(
        path := tmp_path / "truth.csv", "t,x,y,z,qx,qy,qz,qw", [(n, n, 0, 0, 0, 0, 0, 0) for n in range(5)]
    )
    assert not read_truth(path, source=TruthSource(positions_only=True)).has_attitude
    write_table(path, "t,x,y,z,qx,qy,qz", [(n, n, 0, 0, 0, 0, 0) for n in range(5)])
    with pytest.raises(InputError, match="found 7 columns"):
        read_truth(path)


@pytest.mark.parametrize("name", ["ranges-1", "ranges-3", "ranges-slow", "tdoa-3"])
def test_real_flights_replay_whole_and_with_no_warning(reference_data, name):
    folder = reference_data / "uwb-flights" / name
    node = replay(folder)
    table = folder / f"{name.partition('-')[0]}.csv"
    assert not node.warnings
    assert len(rows(node)) > 0.99 * len(table.read_text().splitlines())
