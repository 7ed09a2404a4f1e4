import json
import re
import subprocess
import sys
from dataclasses import fields

import numpy as np
import pytest

from marvel import api
from marvel.simulation.scenario import Scenario
from marvel.simulation.simulation import Simulation
from tests.outputs.commands import ROOT
from tests.outputs.runs import RIG, fixes

RATE_HZ = 6.25e6
AT_REST = np.c_[RIG.radio_start_s + np.arange(100) / 100, np.tile([0, 0, 0, 0, 0, 9.8], (100, 1))]


def test_complex_samples_decode_to_the_reference_answers(reference_data):
    pairs = np.fromfile(reference_data / "two-sweeps" / "radio.sigmf-data", "<i2").reshape(-1, 3, 2)
    by_antenna = np.ascontiguousarray((pairs[..., 0] + 1j * pairs[..., 1]).T) / 2**15
    expected = json.loads((reference_data / "two-sweeps" / "expected.json").read_text())["sweeps"]
    for fix, sweep in zip(api.measure(api.Rig(), by_antenna.T, RATE_HZ), expected, strict=True):
        assert fix.epoch_s == pytest.approx(sweep["t_s"])
        assert fix.range_m == pytest.approx(sweep["range_m"], abs=0.2)
        assert fix.angle_rad == pytest.approx(sweep["angle_rad"], abs=0.01)


def test_a_slot_that_is_not_finite_is_left_out_and_the_callers_array_is_untouched():
    (tick,) = Simulation(RIG, Scenario(duration_s=0.1, scene="free_space")).ticks(chirps=False, iq=True)
    samples = tick.iq.samples.reshape(-1, 3, 2).astype(np.float32)
    (clean,) = api.measure(RIG, samples, RATE_HZ)
    samples[5] = np.nan
    (damaged,) = api.measure(RIG, samples, RATE_HZ)
    assert damaged.angle_rad == pytest.approx(clean.angle_rad, abs=0.02)
    assert np.isnan(samples[5]).all()


@pytest.mark.parametrize(
    ("samples", "rate_hz", "cause"),
    [
        (np.zeros((3, 100), complex), RATE_HZ, r"complex \(samples, 3\)"),
        (np.zeros((100, 3)), RATE_HZ, "float64"),
        (np.zeros((100, 3, 2), np.uint8), RATE_HZ, "signed"),
        (np.zeros((100, 3), complex), 6.25, "bandwidth"),
        (np.zeros((100, 3), complex), RATE_HZ + 50, "whole number"),
    ],
)
def test_wrong_samples_are_named(samples, rate_hz, cause):
    with pytest.raises(ValueError, match=cause):
        api.measure(RIG, samples, rate_hz)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"imu": AT_REST.T}, r"needs \(samples, 7\)"),
        ({"imu": []}, "two finite"),
        ({"imu": AT_REST * [1e9, 1, 1, 1, 1, 1, 1]}, "in seconds"),
        ({"imu": AT_REST / [1, 1, 1, 1, 9.8, 9.8, 9.8]}, r"m/s\^2"),
        ({"imu": AT_REST + 1000 * np.eye(7)[0]}, "radio_start_s"),
        ({"baro": [[RIG.radio_start_s, 1013.25]]}, "hPa"),
        ({"baro": [[RIG.radio_start_s + 1000, 101325]]}, "baro.*one clock"),
        ({"windw": 10}, "windw"),
    ],
)
def test_wrong_sensor_data_is_named(given, cause):
    with pytest.raises(ValueError, match=cause):
        api.estimate(RIG, fixes()[:2], **{"imu": AT_REST} | given)


def test_with_too_little_to_go_on_no_pose_is_offered():
    states = api.estimate(RIG, fixes(), AT_REST, publish_hz=25)
    assert [state.status for state in states] == [api.Status.INITIALISING] * 25
    assert "radio fixes" in states[-1].detail


def test_it_needs_neither_ray_nor_the_graph():
    check = "import sys, marvel.api; assert not {'ray', 'graph', 'actors'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", check], cwd=ROOT, check=True)


def test_the_manual_promises_only_what_exists():
    page = (ROOT / "docs" / "api.md").read_text()
    assert all(f"`{name}" in page for name in api.__all__)
    for message in (api.Fix, api.Ranges, api.State):
        table = re.search(rf"^\| `{message.__name__}` \|.*?\n\n", page, re.DOTALL | re.MULTILINE)[0]
        first_cells = " ".join(row.split("|")[1] for row in table.strip().splitlines()[2:])
        assert set(re.findall(r"`(\w+)`", first_cells)) <= {field.name for field in fields(message)}
