"""Tables of anchors, ranges and TDoA that are easy to misread."""

import numpy as np
import pytest

from marvel.drivers.files.recording.ranges_reader import RangesRecording
from marvel.errors import InputError
from marvel.rig import Rig
from tests.files.ranges import PLACES_M, write_recording, write_table


@pytest.fixture
def folder(tmp_path):
    return write_recording(tmp_path / "flight", seconds=12, imu_hz=25)


@pytest.fixture
def tdoa(tmp_path):
    return write_recording(tmp_path / "tdoa", tdoa=True)


def read(folder):
    return RangesRecording(folder, Rig()).ranges


def rewrite(path, header=None, change=lambda number, cells: cells):
    first, *lines = path.read_text("utf-8").splitlines()
    write_table(path, header or first, [change(n, line.split(",")) for n, line in enumerate(lines)])


def test_a_unit_may_be_stated_twice(folder):
    expected_m = read(folder).values_m
    rewrite(folder / "anchors.csv", "anchor,x [m],y (m),z_m\n-,m,m,metres")
    rewrite(folder / "ranges.csv", "time [ns],anchor,range [m]\n-,,m")
    ranges = read(folder)
    assert ranges.values_m == pytest.approx(expected_m)
    assert ranges.anchors.positions_m == pytest.approx(PLACES_M)


@pytest.mark.parametrize(
    ("name", "header", "message"),
    [
        ("ranges", "time,anchor,range [m]\nns,,cm", r"line 1: .* both m and cm: keep"),
        ("ranges", "time,anchor,range_cm\nns,,m", r"line 1: .* both m and cm: keep"),
        ("ranges", "time,anchor,range_inch", r"line 1: .* unknown unit for range: use m"),
        ("ranges", "time,anchor,rssi", r"line 1: cannot tell which column holds range"),
        ("anchors", "anchor,x [mm],y [mm],z [mm]", r"anchors.csv: .* within 1.3 cm .* unit"),
        ("anchors", "anchor,lat,lon,alt", r"anchors.csv, line 1: .* latitude and longitude"),
        ("anchors", "anchor,north,east,z", r"anchors.csv, line 1: .* right-handed"),
    ],
)
def test_a_doubtful_heading_is_refused(folder, name, header, message):
    rewrite(folder / f"{name}.csv", header)
    with pytest.raises(InputError, match=message):
        read(folder)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("time,anchor_a,anchor_b,tdoa_ns", "unknown unit for difference"),
        ("time,from,to,difference", "distance to anchor_b, less"),
    ],
)
def test_a_doubtful_heading_of_tdoa_is_refused(tdoa, header, message):
    rewrite(tdoa / "tdoa.csv", header)
    with pytest.raises(InputError, match=f"tdoa.csv, line 1: .*{message}"):
        read(tdoa)


@pytest.mark.parametrize(
    ("axes", "order"),
    [("north,east,up", [1, 0, 2]), ("east,north,up", [0, 1, 2]), ("north,east,down", [0, 1, 2])],
)
def test_compass_axes_are_right_handed(folder, axes, order):
    rewrite(folder / "anchors.csv", f"anchor,{axes}")
    assert read(folder).anchors.positions_m == pytest.approx(PLACES_M[:, order])


def test_the_distance_to_the_reference_is_subtracted(tdoa):
    expected = read(tdoa)
    rewrite(tdoa / "tdoa.csv", "time,anchor,reference,difference", lambda _, c: [c[0], c[2], c[1], c[3]])
    assert (read(tdoa).numbers == expected.numbers).all()


def test_a_second_tag_is_refused_unless_it_is_a_glitch(folder):
    path = folder / "ranges.csv"
    rewrite(path, "time,tag,anchor,range", lambda n, c: [c[0], "T?" if n == 9 else "T1", *c[1:]])
    assert read(folder).skipped.counts == {"of another tag": 1}
    rewrite(path, None, lambda n, c: [c[0], f"T{n % 2}", *c[2:]])
    with pytest.raises(InputError, match=r"ranges.csv, line 3: .*'T1'.*'T0'.*keep the rows of one"):
        read(folder)


@pytest.mark.parametrize("blank", [-1, 5])
def test_tdoa_may_have_a_column_of_text(tdoa, blank):
    def noted(number, cells):
        return [*cells, "" if number == blank else "checked"]

    for name in ("anchors.csv", "tdoa.csv"):
        rewrite(tdoa / name, None, lambda _, cells: ["A7" if cell == "7" else cell for cell in cells])
    rewrite(tdoa / "tdoa.csv", "hall,2,day,3,by,a,drone\ntime,anchor_a,anchor_b,difference,note", noted)
    assert len(read(tdoa).times_s) == 148


def test_a_rare_unknown_id_is_skipped_and_a_frequent_one_refused(folder):
    rewrite(folder / "ranges.csv", None, lambda n, c: [c[0], "n~rth" if n == 8 else c[1], c[2]])
    assert "1 of an unknown anchor (first at line 10: anchor 'n~rth'" in str(read(folder).skipped)
    rewrite(folder / "ranges.csv", None, lambda n, c: [c[0], c[1].replace("7", "8"), c[2]])
    with pytest.raises(InputError, match="line 3: anchor '8' is not in"):
        read(folder)


@pytest.mark.parametrize(
    ("written", "message"),
    [
        (lambda text: "0", "tdoa.csv: .* are zero"),
        (lambda text: f"({text[1:]})" if "-" in text else text, r"tdoa.csv: \d+ of 148 .* line \d+: '\("),
        (lambda text: f"{text[1:]}-" if "-" in text else text, r"tdoa.csv: \d+ of 148 .* -0.5"),
    ],
)
def test_differences_that_are_lost_are_refused(tdoa, written, message):
    rewrite(tdoa / "tdoa.csv", None, lambda _, cells: [*cells[:3], written(cells[3])])
    with pytest.raises(InputError, match=message):
        read(tdoa)


@pytest.mark.parametrize("is_tdoa", [False, True])
@pytest.mark.parametrize("rows", [range(200, 400, 4), range(100, 598)])
def test_frozen_values_are_left_out_but_for_the_first(tmp_path, is_tdoa, rows):
    folder = write_recording(tmp_path / "flight", seconds=12, tdoa=is_tdoa, imu_hz=25)
    rng, held = np.random.default_rng(0), {}

    def freeze(number, cells):
        value_m = round(float(cells[-1]) + rng.normal(0, 0.03), 2)
        return [*cells[:-1], held.setdefault(cells[1], value_m) if number in rows else value_m]

    rewrite(folder / ("tdoa.csv" if is_tdoa else "ranges.csv"), None, freeze)
    ranges = read(folder)
    assert ranges.skipped.counts["frozen"] == pytest.approx(len(rows) - len(held), abs=1)
    assert len(ranges.times_s) == 598 - ranges.skipped.counts["frozen"]
    assert "repeats its last value" in str(ranges.skipped)


@pytest.mark.parametrize(("step_m", "noise_m"), [(0.1, 0.01), (0.05, 0.01), (0.01, 0.002), (0.0001, 0.0)])
def test_a_sensor_with_less_noise_than_its_step_may_rest(folder, step_m, noise_m):
    rng, held = np.random.default_rng(0), {}

    def rest(number, cells):
        value_m = float(held.setdefault(cells[1], cells[2]) if number >= 400 else cells[2])
        return [*cells[:2], step_m * round((value_m + rng.normal(0, noise_m)) / step_m)]

    rewrite(folder / "ranges.csv", None, rest)
    assert not read(folder).skipped.counts
