"""End a run: score it, write its summary and report, and print the closing table."""

from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from marvel.cli.report.page import render_page
from marvel.cli.report.plot_process import Pictures, PlotProcess
from marvel.cli.report.summary import describe_run, has_result, summarise
from marvel.cli.report.terminal import print_figures, print_line
from marvel.drivers.files.recording.provenance import write_provenance
from marvel.drivers.files.run.reader import RunFiles, read_run
from marvel.drivers.files.run.writer import (
    ALIGNED_TRUTH_FILE,
    REPORT_FILE,
    SUMMARY_FILE,
    TRAJECTORY_FILE,
    strict_json,
)
from marvel.drivers.files.tables.rows import TUM_HEADER, tum_line
from marvel.drivers.files.text import replace_lines, replace_text
from marvel.evaluation.score import compare, compare_headingless
from marvel.evaluation.trajectory import Trajectory

NEVER_TRACKED = 3


def close_run(
    out: Path, run: dict[str, Any], files: RunFiles | None = None, plots: PlotProcess | None = None
) -> int:
    """`run` is the framework's summary. Returns the exit status."""
    failed = run["outcome"] == "failed"
    files = files or read_run(out)
    summary = summarise(files, describe_run(run))
    if not failed:
        print_figures({"": summary})
    try:
        out.mkdir(parents=True, exist_ok=True)
        replace_text(out / SUMMARY_FILE, strict_json(summary, indent=2) + "\n")
        _write_positions(out, files)
        _write_aligned_truth(out, files)
        _mark_kept_edges(summary)
        pictures = (plots and plots.pictures()) or _draw_here(files)
        replace_text(out / REPORT_FILE, render_page(out.resolve().name, files, summary, pictures))
    except OSError as error:
        print_line(f"Cannot write the summary and the report in {out}: {error.strerror}", "bold red")
        return 1
    print_line(f"Report: {out / REPORT_FILE}")

    if failed or any(node["summary"].get("write_failure") for node in run["nodes"].values()):
        return 1
    return NEVER_TRACKED if summary["tracking"] and not has_result(summary) else 0


def _draw_here(files: RunFiles) -> Pictures:
    from marvel.cli.report.plots import draw_plots  # with matplotlib, which is slow to import

    return draw_plots(files)


def _write_positions(out: Path, files: RunFiles) -> None:
    """In a run that never tracked, the positions with no heading have no other frame to clash with."""
    if files.published and not (track := files.published.track).usable.any() and track.headingless.any():
        _write_poses(out / TRAJECTORY_FILE, [], track[track.headingless])


def _write_aligned_truth(out: Path, files: RunFiles) -> None:
    """With this file, any tool can check our errors without aligning anything."""
    if not (files.published and files.truth):
        return
    track = files.published.track
    fitted = (compare if track.usable.any() else compare_headingless)(track, files.truth)
    if fitted is None:
        return
    header, truth = [TUM_HEADER], fitted.truth
    if not truth.has_attitude:
        header.append("# Positions only: the quaternions merely fill the format's columns.")
        truth = Trajectory(truth.times_s, truth.position_m, np.tile([0.0, 0.0, 0.0, 1.0], (len(truth), 1)))
    _write_poses(out / ALIGNED_TRUTH_FILE, header, truth)


def _write_poses(path: Path, header: list[str], poses: Trajectory) -> None:
    lines = map(tum_line, poses.times_s, poses.position_m, poses.quat_xyzw)
    replace_lines(path, (f"{line}\n" for line in chain(header, lines)))


def _mark_kept_edges(summary: dict[str, Any]) -> None:
    recorders = [node for node in summary["nodes"].values() if node["type"] == "mcap_recorder"]
    for folder in {Path(node["params"]["out"]) for node in recorders}:
        if folder.is_dir():  # it may be on another machine
            write_provenance(folder, summary)
