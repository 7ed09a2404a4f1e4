"""Score a run against the truth, or set two runs side by side."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from marvel.cli.display import printable
from marvel.errors import InputError
from marvel.sources import TruthSource

if TYPE_CHECKING:
    from marvel.drivers.files.run.reader import RunFiles

_KEPT = (
    *("synthesised", "radio_span_s", "positions_count", "outcome", "error"),
    *("paced", "latency_ms", "span_s", "realtime_factor", "runner"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=Path, help="a run's output folder")
    parser.add_argument("other", type=Path, nargs="?", help="a second run, to show beside the first")
    add_truth_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print each run's figures as JSON, in a list")


def add_truth_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--truth", type=Path, help="true poses, in a table or a log (default: those kept with the run)")
    add("--rig", type=Path, help="a rig whose sources.truth says how to read --truth")


def read_files(folder: Path, args: argparse.Namespace) -> "RunFiles":
    """What a run wrote, with the truth that the arguments name in place of its own."""
    from marvel.actors._rig import load_rig
    from marvel.drivers.files.recording.truth import open_named_truth, read_poses
    from marvel.drivers.files.run.reader import read_run
    from marvel.drivers.files.tables.samples import Skipped

    if args.truth is None:
        if args.rig:
            raise InputError("--rig says how to read --truth: give that too")
        return read_run(folder)
    source = load_rig(args.rig).sources.truth if args.rig else TruthSource()
    origin = open_named_truth(args.truth, source)
    if not origin.is_plain:
        print(printable(f"truth: {origin.describe()}"), file=sys.stderr)
    return replace(read_run(folder), truth=read_poses(origin, source, Skipped()))


def main(args: argparse.Namespace) -> int:
    # Imported here, so that --help does not wait for SciPy.
    from marvel.cli.report.summary import has_result
    from marvel.cli.report.terminal import print_figures
    from marvel.drivers.files.run.writer import strict_json

    summaries = {str(folder): _evaluate(folder, args) for folder in (args.run, args.other) if folder}
    if args.json:
        keys = ("verdict", "synthesised", "tracking", "errors", "headingless_errors", "truth_mounting")
        runs = [
            {"run": name} | {key: summary.get(key) for key in keys} for name, summary in summaries.items()
        ]
        print(strict_json(runs, indent=2))
    else:
        print_figures(summaries)
    return 0 if all(map(has_result, summaries.values())) else 3


def _evaluate(folder: Path, args: argparse.Namespace) -> dict[str, Any]:
    from marvel.cli.checkpoint import read_progress
    from marvel.cli.report.summary import FORMAT, describe_run, summarise
    from marvel.drivers.files.run.reader import read_summary
    from marvel.drivers.files.run.writer import STATES_FILE, SUMMARY_FILE

    if not (folder / STATES_FILE).is_file():
        raise InputError(f"{folder} has no {STATES_FILE}: name the folder that a run wrote, its --out")
    run = read_summary(folder)
    if run and run.get("format") != FORMAT:
        raise InputError(f"{folder / SUMMARY_FILE} is not in format {FORMAT}: is it from a newer Marvel?")
    if not run and (killed := read_progress(folder)):
        run = describe_run(killed)
    files = read_files(folder, args)
    # Drops and restarts belong to the run's own verdict. Of its summary, only these bear on the score.
    return summarise(files, {key: run[key] for key in _KEPT if key in run})
