"""Score a run against the truth, or set two runs side by side."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

from marvel.errors import InputError

_KEPT = (
    *("synthesised", "radio_span_s", "outcome", "error"),
    *("paced", "latency_ms", "span_s", "realtime_factor", "runner"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=Path, help="a run's output folder")
    parser.add_argument("other", type=Path, nargs="?", help="a second run, to show beside the first")
    parser.add_argument(
        "--truth", type=Path, help="true poses, TUM or EuRoC (default: those kept with the run)"
    )
    parser.add_argument("--json", action="store_true", help="print each run's figures as JSON, in a list")


def main(args: argparse.Namespace) -> int:
    # Imported here, so that --help does not wait for SciPy.
    from cli.report.terminal import print_figures
    from drivers.files.run_writer import strict_json

    summaries = {str(folder): _evaluate(folder, args.truth) for folder in (args.run, args.other) if folder}
    if args.json:
        keys = ("verdict", "synthesised", "tracking", "errors")
        runs = [
            {"run": name} | {key: summary.get(key) for key in keys} for name, summary in summaries.items()
        ]
        print(strict_json(runs, indent=2))
    else:
        print_figures(summaries)
    return 3 if any(summary["tracking"]["time_to_track_s"] is None for summary in summaries.values()) else 0


def _evaluate(folder: Path, truth: Path | None) -> dict[str, Any]:
    from cli.report.summary import FORMAT, summarise
    from drivers.files.run_reader import read_run, read_summary
    from drivers.files.run_writer import STATES_FILE, SUMMARY_FILE
    from drivers.files.truth import read_truth

    if not (folder / STATES_FILE).is_file():
        raise InputError(f"{folder} has no {STATES_FILE}: name the folder that a run wrote, its --out")
    run = read_summary(folder)
    if run and run.get("format") != FORMAT:
        raise InputError(f"{folder / SUMMARY_FILE} is not in format {FORMAT}: is it from a newer Marvel?")
    files = read_run(folder)
    if truth:
        files = replace(files, truth=read_truth(truth))
    # Drops and restarts belong to the run's own verdict. Of its summary, only these bear on the score.
    return summarise(files, {key: run[key] for key in _KEPT if key in run})
