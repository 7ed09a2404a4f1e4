"""How well `radio_start_s: auto` finds the time, on synthesised radio: python -m benchmarks.clock_offset"""

import argparse
import os
from pathlib import Path
from typing import Any

import numpy as np

from marvel.clock_offset import Unobservable, find_radio_start
from marvel.radio.front_end import FrontEnd
from marvel.rig import Rig
from marvel.simulation.scenario import Scenario
from marvel.simulation.simulation import Simulation

RADIO_S, IMU_S, FIRST_SEED = 19, 40, 100
CASES: dict[str, dict[str, Any]] = {
    "Open field, 20 m": {},
    "Open field, 45 m": {"distance_m": 45},
    "Three walls": {"scene": "three_walls"},
    "Yard": {"scene": "yard"},
    "House": {"scene": "house"},
    "A gentle eight alone": {"handheld_s": 0},
    "A hover alone": {"handheld_s": 0, "motion": "hover"},
}
REAL_FLIGHTS = ("euroc/V1_02_medium", "euroc/MH_04_difficult", "rotor-wash/flight-1")


def error_ms(**scenario: Any) -> float | None:
    """None if it says that it cannot tell."""
    rig = Rig()
    front_end, fixes, rows = FrontEnd(rig), [], []
    for tick in Simulation(rig, Scenario(duration_s=IMU_S, time_offset_s=0, **scenario)).ticks():
        if tick.chirps and tick.chirps.t_s < RADIO_S:
            fixes.append(front_end.from_chirps(tick.chirps))
        rows.append(np.column_stack([tick.imu.times_s, tick.imu.gyro_rad_s, tick.imu.accel_m_s2]))
    try:
        return 1e3 * find_radio_start(rig, fixes, np.vstack(rows)).radio_start_s
    except Unobservable:
        return None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("--data", type=Path, default=os.environ.get("MARVEL_DATA"), help="real flights")
    args = parser.parse_args()
    real = {name: {"flight": args.data / name} for name in REAL_FLIGHTS} if args.data else {}
    print("| Case | Found | Median error | Largest error |\n|---|---|---|---|")
    for name, case in (CASES | real).items():
        results = [error_ms(seed=FIRST_SEED + number, **case) for number in range(args.seeds)]
        found = np.abs([each for each in results if each is not None])
        errors = f"{np.median(found):.0f} ms | {found.max():.0f} ms" if len(found) else "- | -"
        print(f"| {name} | {len(found)} of {args.seeds} | {errors} |", flush=True)


if __name__ == "__main__":
    main()
