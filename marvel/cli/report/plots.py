"""All of a report's plots, drawn."""

import json
import sys
from pathlib import Path

from marvel.cli.report import pose_plots
from marvel.cli.report.path_plots import path_plots
from marvel.cli.report.plot_process import Pictures
from marvel.cli.report.radio_plots import radio_plots
from marvel.cli.report.style import Plot
from marvel.drivers.files.run.reader import RunFiles, read_run


def draw_plots(files: RunFiles) -> Pictures:
    origin_s = files.origin_s
    groups = {
        "pose": [*path_plots(files), *pose_plots.error_plots(files, origin_s)],
        "status": pose_plots.status_plots(files, origin_s),
        "extrinsic": pose_plots.extrinsic_plots(files, origin_s),
        "radio": radio_plots(files, origin_s),
    }
    return {name: [(p.title, p.caption, p.svg().decode()) for p in plots] for name, plots in groups.items()}


def serve() -> None:
    """The other end of `PlotProcess`."""
    Plot("", "", lambda figure: figure.subplots().set_xlabel("fonts")).svg()  # the first one is the slowest
    if folder := sys.stdin.read():
        json.dump(draw_plots(read_run(Path(json.loads(folder)))), sys.stdout)
