"""How closely the simulated quadrotor follows each shape, on the estimate from synthesised IQ.

`python -m benchmarks.flight` writes the table in docs/flight.md.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.accuracy.tables import cell, fill, table, verdict

SHAPES = ("circle", "square", "eight")
FIRST_SEED = 1000  # lower seeds are for development
TARGET_M = 0.5
RUN = Path(__file__).parents[1] / "run.py"
PAGE = RUN.parent / "docs" / "flight.md"


def fly(out: Path, *settings: str) -> tuple[int, dict]:
    """Run the shipped graph as a user would, and return its exit status and its summary."""
    command = [sys.executable, str(RUN), "fly", "--runner", "inline", "--out", str(out), "--set", *settings]
    done = subprocess.run(command, capture_output=True, text=True)
    # A mission that failed or never tracked counts as a miss.
    if done.returncode not in (0, 3) and "the mission failed" not in done.stderr:
        raise RuntimeError(done.stdout + done.stderr)
    return done.returncode, json.loads((out / "summary.json").read_text())


def measure(shape: str, seed: int) -> list[float]:
    """Mean and greatest distance from the path, and the estimate's mean error. NaN unless completed."""
    with tempfile.TemporaryDirectory() as folder:
        _, summary = fly(Path(folder), f"mission.shape={shape}", f"radio.seed={seed}")
    mission, flight = (summary["nodes"][name]["summary"] for name in ("mission", "radio"))
    print(f"{shape}, seed {seed}: {mission['detail']}", file=sys.stderr)
    if not (mission["completed"] and flight["landed"]):
        return [np.nan] * 3
    estimate_m = summary["errors"]["best_fit"]["position_mean_m"]
    return [flight["path_error_mean_m"], flight["path_error_max_m"], estimate_m]


def row(shape: str, seeds: range) -> list[str]:
    mean_m, max_m, estimate_m = np.transpose([measure(shape, seed) for seed in seeds])
    completed = f"{np.isfinite(mean_m).sum()} of {len(seeds)}"
    worst = [f"{np.fmax.reduce(each):.2f}" for each in (mean_m, max_m)]
    return [shape, completed, cell(mean_m), *worst, cell(estimate_m), verdict((mean_m, TARGET_M))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10, choices=range(1, 101), metavar="N", help="per shape")
    count = parser.parse_args().seeds
    rows = [
        row(shape, range(FIRST_SEED * number, FIRST_SEED * number + count))
        for number, shape in enumerate(SHAPES, start=1)
    ]
    header = ["Shape", "Completed", "Mean from the path [m]", "Worst flight's mean [m]", "Farthest [m]"]
    text = table([*header, "Estimate's error [m]", f"Mean within {TARGET_M} m"], rows)
    fill(PAGE, "flight", text)
    print(text)


if __name__ == "__main__":
    main()
