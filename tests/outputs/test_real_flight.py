"""A piece of a real flight, recorded as another program would: with none of our writers."""

import csv
import json
import shutil

import numpy as np
import pytest
from evo.core import metrics, sync
from evo.tools.file_interface import read_euroc_csv_trajectory, read_tum_trajectory_file

from marvel.rig import Rig
from marvel.simulation.scenario import Scenario
from marvel.simulation.simulation import Simulation
from tests.outputs.commands import replay, summary_of

RADIO_S = 10
ROWS_BEFORE_TAKE_OFF = 700
META = {"global": {"core:datatype": "cf32_le", "core:sample_rate": 6.25e6, "core:num_channels": 3}}


@pytest.fixture(scope="module")
def flight(reference_data):
    return reference_data / "euroc" / "V1_02_medium"


@pytest.fixture(scope="module")
def out(flight, tmp_path_factory):
    """EuRoC's whole imu.csv, stamped in Unix nanoseconds, around a few seconds of cf32. No barometer."""
    folder = tmp_path_factory.mktemp("euroc")
    shutil.copyfile(flight / "imu.csv", folder / "imu.csv")
    header, *truth = (flight / "truth.csv").read_text().splitlines(keepends=True)
    (folder / "truth.csv").write_text("".join([header, *truth[ROWS_BEFORE_TAKE_OFF:]]))

    simulation = Simulation(Rig(), Scenario(flight=folder, duration_s=RADIO_S, seed=1))
    with (folder / "radio.sigmf-data").open("wb") as samples:
        for tick in simulation.ticks(chirps=False, iq=True):
            np.multiply(tick.iq.samples, 2.0**-15, dtype="<f4").tofile(samples)
    imu = np.loadtxt(flight / "imu.csv", delimiter=",")
    (last_ns,) = imu[(imu[:, 1:] == [*tick.imu.gyro_rad_s[-1], *tick.imu.accel_m_s2[-1]]).all(axis=1), 0]
    (folder / "rig.yaml").write_text(
        f"format: 1\nradio_start_s: {last_ns / 1e9 - tick.imu.times_s[-1]:.6f}\n"
    )
    (folder / "radio.sigmf-meta").write_text(json.dumps(META))
    try:
        replay(folder, folder / "out")
    finally:
        (folder / "radio.sigmf-data").unlink()
    return folder / "out"


def test_it_tracks(out):
    summary = summary_of(out)
    assert summary["tracking"]["share_after_start"] > 0.9
    assert summary["errors"]["tracked_after_moving_s"] < RADIO_S
    assert summary["errors"]["while_tracking"]["position_mean_m"] < 0.6
    # So short a path gives the best fit only a rough heading.
    assert summary["errors"]["first_pose"]["attitude_mean_deg"] < 6


def test_evo_finds_the_same_error_from_eurocs_own_truth(flight, out):
    truth, estimate = sync.associate_trajectories(
        read_euroc_csv_trajectory(flight / "truth.csv"), read_tum_trajectory_file(out / "trajectory.tum")
    )
    estimate.align_origin(truth)
    error = metrics.APE()
    error.process_data((truth, estimate))
    ours_m = summary_of(out)["errors"]["first_pose"]["position_mean_m"]
    assert error.get_statistic(metrics.StatisticsType.mean) == pytest.approx(ours_m, abs=1e-3)


def test_the_files_keep_their_contract(out):
    poses = np.loadtxt(out / "trajectory.tum")
    states = list(csv.DictReader((out / "states.csv").read_text().splitlines()))
    usable = [state for state in states if state["status"] in ("tracking", "coasting")]
    start_s, end_s = summary_of(out)["radio_span_s"]
    assert float(states[0]["t_s"]) < start_s < poses[0, 0] < end_s < float(states[-1]["t_s"])
    assert [states[0]["status"], usable[0]["status"], states[-1]["status"]] == [
        "initialising",
        "tracking",
        "lost",
    ]
    assert [float(state["t_s"]) for state in usable] == poses[:, 0].tolist()
    assert 0 < np.diff(poses[:, 0]).min() <= np.diff(poses[:, 0]).max() < 1 / 30
    assert np.linalg.norm(poses[0, 1:4]) < 0.1
    assert all(float(state[f"sigma_{axis}_m"]) > 0 for state in usable for axis in "xyz")
    assert summary_of(out)["realtime_factor"] > 0
