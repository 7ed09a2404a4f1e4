"""How closely the simulated quadrotor follows each shape, on the estimate from synthesised IQ.

Run it as `python -m benchmarks.flight`.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

SHAPES = ("circle", "square", "eight")
FIRST_SEED = 1000  # lower seeds are for development
TARGET_M = 0.5
RUN = Path(__file__).parents[1] / "run.py"


def fly(out: Path, *settings: str) -> dict:
    """Run the shipped graph as a user would, and return its summary."""
    command = [sys.executable, str(RUN), "fly", "--runner", "inline", "--out", str(out)]
    for setting in settings:
        command += ["--set", setting]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode not in (0, 3):  # 3 is a flight that never tracked, which counts as a miss
        raise RuntimeError(done.stdout + done.stderr)
    return json.loads((out / "summary.json").read_text())


def measure(shape: str, seeds: range, settings: list[str]) -> tuple[str, bool]:
    """A row of the table, and whether every flight was completed within the target."""
    flights = []
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            nodes = fly(Path(folder), f"mission.shape={shape}", f"radio.seed={seed}", *settings)["nodes"]
        if nodes["mission"]["summary"]["completed"] and nodes["radio"]["summary"]["landed"]:
            flights.append(nodes["radio"]["summary"])
        else:
            print(f"{shape}, seed {seed}: {nodes['mission']['summary']['detail']}", file=sys.stderr)
    if not flights:
        return f"| {shape} | 0 of {len(seeds)} | | | | |", False
    mean_m, max_m, setpoint_m = (
        np.array([flight[key] for flight in flights])
        for key in ("path_error_mean_m", "path_error_max_m", "setpoint_error_mean_m")
    )
    figures = " | ".join(f"{m:.2f} m" for m in (mean_m.mean(), mean_m.max(), max_m.max(), setpoint_m.mean()))
    met = len(flights) == len(seeds) and mean_m.max() <= TARGET_M
    return f"| {shape} | {len(flights)} of {len(seeds)} | {figures} |", bool(met)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10, help="flights of each shape")
    parser.add_argument("--set", action="append", default=[], metavar="NODE.PARAM=VALUE")
    args = parser.parse_args()
    print(
        "| Shape | Completed | Mean from the path | Worst flight's mean | Farthest | Mean from the setpoint |"
    )
    print("|---|---|---|---|---|---|")
    all_met = True
    for number, shape in enumerate(SHAPES):
        first = FIRST_SEED * (number + 1)
        row, met = measure(shape, range(first, first + args.seeds), args.set)
        print(row, flush=True)
        all_met &= met
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
