"""Hours of simulated flight with random faults: does the estimator stay flat, and honest?"""

import argparse
import os
import time
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import psutil
from scipy.spatial.transform import Rotation

from benchmarks.accuracy.tables import fill, table
from marvel.estimation.estimator import Estimator
from marvel.evaluation.alignment import best_fit
from marvel.evaluation.trajectory import Trajectory
from marvel.messages import ImuBatch, Status
from marvel.radio.front_end import FrontEnd
from marvel.rig import Rig
from marvel.simulation.scenario import Fault, Scenario
from marvel.simulation.simulation import Simulation

PAGE = Path(__file__).parents[1] / "docs" / "faults.md"
HOURS, SEED = 3.0, 1000
RADIO_FAULTS = ("radio_gap", "blocked", "dead_tag", "dead_antenna", "interference")
RADIO_FAULT_EVERY_S, IMU_FAULT_EVERY_S = 60.0, 120.0
WRONG_M = 2.0
# What is kept of each sweep: the time, the pose, the true pose, and the figures below.
POSE, TRUE_POSE, TRACKING, UPDATE_S, MEMORY_MB = slice(1, 8), slice(8, 15), 15, 16, 17


def radio_faults(rng: np.random.Generator, duration_s: float) -> list[Fault]:
    return [
        Fault(
            kind=str(rng.choice(RADIO_FAULTS)),
            start_s=rng.uniform(20, duration_s),
            duration_s=np.exp(rng.uniform(np.log(0.3), np.log(30))),
            tag=rng.integers(4),
            antenna=rng.integers(3),
        )
        for _ in range(round(duration_s / RADIO_FAULT_EVERY_S))
    ]


def damaged(batch: ImuBatch, rng: np.random.Generator) -> ImuBatch:
    """With its samples lost, repeated, reversed or not finite."""
    count = len(batch.times_s)
    choices = [np.arange(0), np.arange(count).repeat(2), np.arange(count)[::-1], np.arange(count)]
    rows = choices[rng.integers(len(choices))]
    accel_m_s2 = np.where(rng.random((len(rows), 3)) < 0.1, np.nan, batch.accel_m_s2[rows])
    return replace(
        batch, times_s=batch.times_s[rows], gyro_rad_s=batch.gyro_rad_s[rows], accel_m_s2=accel_m_s2
    )


def soak(duration_s: float, seed: int) -> tuple[np.ndarray, dict[str, int]]:
    rng, rig, process = np.random.default_rng(seed), Rig(), psutil.Process()
    faults = radio_faults(rng, duration_s)
    simulation = Simulation(rig, Scenario(seed=seed, duration_s=duration_s, faults=faults))
    front_end, estimator = FrontEnd(rig), Estimator(rig)
    # Filled now, so that the log itself does not grow the memory.
    log, imu_faults = np.full((simulation.sweeps, MEMORY_MB + 1), np.nan), 0
    for row, tick in zip(log, simulation.ticks(), strict=True):
        hit = rng.random() < rig.sweep_s / IMU_FAULT_EVERY_S
        imu_faults += hit
        estimator.add_baro(tick.baro)
        estimator.add_imu(damaged(tick.imu, rng) if hit else tick.imu)
        fix, began_s = front_end.from_chirps(tick.chirps), time.process_time()
        state = estimator.add_fix(fix).state
        row[UPDATE_S], row[MEMORY_MB] = time.process_time() - began_s, process.memory_info().rss / 1e6
        true = simulation.vehicle.imu_poses(np.array([state.t_s]))
        row[: POSE.stop] = state.t_s, *state.position_m, *state.quat_xyzw
        row[TRUE_POSE] = *true.position_m[0], *Rotation.from_matrix(true.rotation[0]).as_quat()
        row[TRACKING] = state.status == Status.TRACKING
    return log, {"radio": len(faults), "imu": imu_faults, "resets": estimator.counts()["resets"]}


def errors_m(log: np.ndarray) -> np.ndarray:
    """After one best fit of position and heading for the whole run."""
    estimate, truth = (
        Trajectory(log[:, 0], *np.split(log[:, part], [3], axis=1)) for part in (POSE, TRUE_POSE)
    )
    return estimate.position_m - best_fit(estimate, truth).apply(truth).position_m


def report(log: np.ndarray, counts: dict[str, int]) -> str:
    tracking = log[:, TRACKING] == 1
    error_m = np.full((len(log), 3), np.nan)
    error_m[tracking] = errors_m(log[tracking])
    rows = []
    for part in np.array_split(np.arange(len(log)), 6):
        distance_m = np.linalg.norm(error_m[part], axis=1)
        rows.append(
            [
                f"{log[part[-1], 0] / 60:.0f}",
                f"{100 * tracking[part].mean():.1f}",
                f"{np.nanmean(np.linalg.norm(error_m[part, :2], axis=1)):.2f}",
                f"{np.nanmean(np.abs(error_m[part, 2])):.2f}",
                f"{np.nanmax(distance_m):.2f}",
                f"{1e3 * np.median(log[part, UPDATE_S]):.1f}",
                f"{log[part[-1], MEMORY_MB]:.0f}",
            ]
        )
    header = ["Up to minute", "Tracking [%]", "Horizontal [m]", "Height [m]", "Worst while tracking [m]"]
    wrong = int((np.linalg.norm(error_m, axis=1) > WRONG_M).sum())
    return (
        f"{table([*header, 'Update [CPU ms]', 'Memory [MB]'], rows)}\n\n"
        f"Radio faults: {counts['radio']}. IMU faults: {counts['imu']}. Resets: {counts['resets']}. "
        f"Updates tracking while over {WRONG_M:g} m wrong: **{wrong}** of {len(log)}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description=__doc__)
    parser.add_argument(
        "--hours", type=float, default=HOURS, help="with any other, the table is only printed"
    )
    parser.add_argument("--seed", type=int, default=SEED)
    args = parser.parse_args()
    text = report(*soak(3600 * args.hours, args.seed))
    print(text)
    if args.hours == HOURS:
        fill(PAGE, "soak", text)


if __name__ == "__main__":
    main()
