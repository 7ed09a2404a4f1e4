"""Fly campaigns of random flights with synthesised radio, and write their tables into the manual."""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

# The flights already fill the cores. This must be set before NumPy loads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import yaml
from rich.progress import track

from benchmarks.accuracy.cases import data_folder
from benchmarks.accuracy.tables import fill
from benchmarks.campaign.figures import Figures, judge
from benchmarks.campaign.flights import CAMPAIGNS, MOST_FLIGHTS, Flight, draw, seeds
from benchmarks.campaign.samples import fly, synthesise
from benchmarks.campaign.tables import advice, tables, worst_flights
from marvel.estimation.settings import Settings

PAGE = Path(__file__).parents[2] / "docs" / "accuracy.md"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.campaign", description=__doc__)
    add = parser.add_argument
    add("campaigns", nargs="*", metavar="CAMPAIGN", help=f"all, if none is named: {', '.join(CAMPAIGNS)}")
    add("--tuning", action="store_true", help="use the seeds for tuning, and only print the tables")
    add("--flights", type=int, help="in each campaign; the tables are then only printed")
    add("--processes", type=int, default=2)
    add(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a setting of the estimator, such as window=20; the tables are then only printed",
    )
    args = parser.parse_args()
    if unknown := set(args.campaigns) - CAMPAIGNS.keys():
        parser.error(f"no campaign is called {', '.join(unknown)}: choose from {', '.join(CAMPAIGNS)}")
    if args.processes < 1 or not (args.flights is None or 1 <= args.flights <= MOST_FLIGHTS):
        parser.error(f"--processes must be at least 1, and --flights from 1 to {MOST_FLIGHTS}")
    if not (data_folder() / "euroc").is_dir():
        parser.error("set MARVEL_DATA to the folder that holds euroc/: see docs/data.md")
    try:
        settings = parse_settings(args.set)
    except (ValueError, yaml.YAMLError) as error:
        parser.error(f"--set: {error}")

    for campaign in args.campaigns or CAMPAIGNS:
        flights = [draw(campaign, seed) for seed in seeds(campaign, args.flights, tuning=args.tuning)]
        with ProcessPoolExecutor(args.processes) as pool:
            figures = track(pool.map(partial(_measure, settings=settings), flights), campaign, len(flights))
            results = list(zip(flights, figures, strict=True))
        text = tables(results)
        print(text, advice(results), f"The worst flights:\n{worst_flights(results)}\n", sep="\n\n")
        if not (args.tuning or args.flights or args.set):
            fill(PAGE, campaign, text)


def parse_settings(assignments: list[str]) -> Settings:
    """From KEY=VALUE, with dots between the levels of a key."""
    chosen: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise ValueError(f"write '{assignment}' as KEY=VALUE")
        *sections, name = key.split(".")
        level = chosen
        for section in sections:
            level = level.setdefault(section, {})
            if not isinstance(level, dict):
                raise ValueError(f"{section} was given a value, so it has no {name}")
        level[name] = yaml.safe_load(value)
    return Settings.model_validate(chosen)


def _measure(flight: Flight, settings: Settings) -> Figures:
    try:
        samples = synthesise(flight)
        return judge(fly(samples, settings), samples)
    except Exception as error:
        error.add_note(f"in seed {flight.seed} ({flight})")
        raise


if __name__ == "__main__":
    main()
