"""What the LoRa link costs in accuracy, on synthesised flights: python -m benchmarks.link"""

import argparse
import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from drivers.link.simulated import SimulatedLink
from marvel.estimation.estimator import Estimator
from marvel.evaluation.score import score, time_to_track_s
from marvel.evaluation.trajectory import Track, Trajectory
from marvel.messages import Fix, ImuBatch, State
from marvel.radio.front_end import FrontEnd
from marvel.rig import Rig
from marvel.simulation.scenario import Scenario
from marvel.simulation.simulation import Simulation, Tick

RIG = Rig()
FIRST_SEED = 700
IMU_BATCHES_PER_SWEEP = 5  # as the MicroStrain node sends them
GREATEST_GROWTH = 1.5


def direct(fixes: list[Fix], seed: int) -> list[Fix]:
    return fixes


def lossy(fixes: list[Fix], seed: int) -> list[Fix]:
    link = SimulatedLink(RIG, loss=0.2, delay_s=(0.05, 0.4), seed=seed)
    return [link.carry(fix) for fix in fixes]


def bundled(fixes: list[Fix], seed: int) -> list[Fix]:
    """As RNode firmware 1.86 would deliver them: eight at a time, the newest 0.8 s old."""
    link = SimulatedLink(RIG, loss=0.0, delay_s=(0.0, 0.0), seed=seed)
    ends_s = [RIG.sweep_end_s(fix.index // 8 * 8 + 7) for fix in fixes]
    return [replace(link.carry(fix), t_s=end_s + 0.8) for fix, end_s in zip(fixes, ends_s, strict=True)]


LINKS: dict[str, Callable[[list[Fix], int], list[Fix]]] = {
    "Direct": direct,
    "20 % loss, 50 to 400 ms": lossy,
    "Bundles of 8, 0.8 to 1.5 s": bundled,
}


def estimate(ticks: list[Tick], fixes: list[Fix]) -> Track:
    estimator, waiting = Estimator(RIG), deque(fixes)
    states: list[State] = []
    for tick in ticks:
        estimator.add_baro(tick.baro)
        imu = tick.imu
        for rows in np.array_split(np.arange(len(imu.times_s)), IMU_BATCHES_PER_SWEEP):
            t_s = float(imu.times_s[rows[-1]])
            states += estimator.add_imu(
                ImuBatch(t_s, imu.times_s[rows], imu.gyro_rad_s[rows], imu.accel_m_s2[rows])
            )
            while waiting and waiting[0].t_s <= t_s:
                estimator.add_fix(waiting.popleft())
    return Track.from_states(states)


def fly(scene: str, seed: int) -> dict[str, tuple[float, ...]]:
    """For each link: position error, attitude error and time to track, all from the same samples."""
    distance_m = 20 if scene == "open_field" else 12
    scenario = Scenario.model_validate({"seed": seed, "scene": scene, "distance_m": distance_m})
    ticks, front_end = list(Simulation(RIG, scenario).ticks()), FrontEnd(RIG)
    fixes = [front_end.from_chirps(tick.chirps) for tick in ticks if tick.chirps]
    truth = Trajectory.from_batches([tick.truth for tick in ticks])
    figures = {}
    for name, link in LINKS.items():
        track = estimate(ticks, link(fixes, seed))
        scored = score(track, truth)
        errors = (
            (scored.best_fit.position_mean_m, scored.best_fit.attitude_mean_deg) if scored else [math.nan] * 2
        )
        figures[name] = (*errors, time_to_track_s(track) or math.nan)
    return figures


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--scene", choices=["open_field", "three_walls"], default="open_field")
    args = parser.parse_args()
    flights = [fly(args.scene, FIRST_SEED + number) for number in range(args.seeds)]
    means = {name: np.mean([flight[name] for flight in flights], axis=0) for name in LINKS}
    print("| Link | Position | Attitude | Tracks after |\n|---|---|---|---|")
    for name, (position_m, attitude_deg, start_s) in means.items():
        growth = means[name] / means["Direct"]
        errors = f"{position_m:.3f} m (x {growth[0]:.2f}) | {attitude_deg:.2f} deg (x {growth[1]:.2f})"
        print(f"| {name} | {errors} | {start_s:.1f} s |")
    plain, over_link, _ = means.values()
    met = bool(np.all(over_link[:2] <= GREATEST_GROWTH * plain[:2]))
    print(f"With loss and delay the error may grow by half at most: {'met' if met else 'MISSED'}.")
    return 0 if met else 1


if __name__ == "__main__":
    raise SystemExit(main())
