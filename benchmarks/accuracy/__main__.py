"""Repeat the accuracy experiments, and write their tables and plots into the manual."""

import argparse
import os
from pathlib import Path

# The runs already fill the cores. This must be set before NumPy loads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks.accuracy import estimator_experiments as estimator
from benchmarks.accuracy import paper_experiments as paper
from benchmarks.accuracy.baselines import METHODS
from benchmarks.accuracy.plots import draw
from benchmarks.accuracy.store import Store
from benchmarks.accuracy.tables import fill

ROOT = Path(__file__).parents[2]
SEEDS = 10
EXPERIMENTS = {
    experiment.__name__: experiment
    for experiment in (
        *(estimator.real_heights, estimator.smoothing, estimator.restart),
        *(paper.distance, paper.speed, paper.turntable, paper.against_paper, paper.rivals),
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    add = parser.add_argument
    add(
        "experiments",
        nargs="*",
        metavar="EXPERIMENT",
        help=f"all, if none is named: {', '.join(EXPERIMENTS)}",
    )
    add("--methods", nargs="*", choices=METHODS, default=METHODS, help="run only these; the rest as kept")
    add("--seeds", type=int, default=SEEDS, help=f"with fewer than {SEEDS}, tables are only printed")
    add("--processes", type=int, default=2)
    add("--out", type=Path, default=ROOT / "out" / "accuracy", help="where each run's figures are kept")
    args = parser.parse_args()
    if unknown := set(args.experiments) - EXPERIMENTS.keys():
        parser.error(f"no experiment is called {', '.join(unknown)}: choose from {', '.join(EXPERIMENTS)}")
    if min(args.seeds, args.processes) < 1:
        parser.error("--seeds and --processes must be at least 1")

    names, store = args.experiments or list(EXPERIMENTS), Store(args.out, args.seeds)
    for name in names:
        EXPERIMENTS[name](store)
    store.run_wanted(args.methods, args.processes)
    for name in names:
        text, panels = EXPERIMENTS[name](store)
        print(f"\n{name}\n{text}")
        if args.seeds >= SEEDS:
            if panels:
                draw(panels, ROOT / "docs" / f"accuracy-{name}.png")
                text += f"\n\n![The table above, as a plot](accuracy-{name}.png)"
            fill(ROOT / "docs" / "accuracy.md", name, text)


if __name__ == "__main__":
    main()
