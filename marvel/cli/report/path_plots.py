"""Plots of the path, from above and in 3D."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from marvel.cli.report import style
from marvel.cli.report.style import Plot
from marvel.drivers.anchors_heard import in_world
from marvel.drivers.files.run.reader import RunFiles
from marvel.evaluation.alignment import pinned
from marvel.evaluation.score import compare, compare_headingless
from marvel.evaluation.trajectory import Track

# A larger step into the first pose is taken for a change of origin.
_JUMP_M = 0.3


@dataclass(frozen=True)
class _Scene:
    """Each part is (n, 3), and may have no rows."""

    headingless_m: np.ndarray
    estimate_m: np.ndarray  # NaN where the pose was lost
    truth_m: np.ndarray
    anchors_m: np.ndarray
    terminal_m: np.ndarray | None  # (3,)

    @property
    def path_m(self) -> np.ndarray:
        return np.vstack([self.headingless_m, self.estimate_m])


def path_plots(files: RunFiles) -> list[Plot]:
    if not files.published:
        return []
    track, truth = files.published.track, files.truth
    if track.usable.any():
        compared = compare(track, truth, pinned) if truth else None
        aligned = "The truth is pinned at the first pose, and only its heading is fitted."
    elif track.headingless.any():
        compared = compare_headingless(track, truth) if truth else None
        aligned = "The truth's position and heading are fitted."
    else:
        return []
    estimate_m = np.where(track.usable[:, None], track.position_m, np.nan)[np.cumsum(track.usable) > 0]
    headingless = _headingless_in_frame(track)
    caption, truth_m = "As published, never smoothed.", np.empty((0, 3))
    if compared and truth:
        first_s = min([compared.truth.times_s[0], *headingless.times_s[:1]])
        truth = truth[(truth.times_s >= first_s) & (truth.times_s <= compared.truth.times_s[-1])]
        truth_m = compared.alignment.apply(truth).position_m if len(truth) > 1 else compared.truth.position_m
        caption += f" {aligned}"
    calibration = files.calibration[-1] if files.calibration else {}
    terminal = calibration.get("terminal_position_m")
    anchors_m = in_world(files.anchors_m, calibration)
    terminal_m = np.array(terminal, float) if terminal else None
    scene = _Scene(headingless.position_m, estimate_m, truth_m, anchors_m, terminal_m)
    return [
        Plot("From above", caption, partial(_draw_from_above, scene), 4.6),
        Plot(
            "In 3D", "Height is stretched. The pale line is the path's shadow.", partial(_draw_3d, scene), 4.6
        ),
    ]


def _headingless_in_frame(track: Track) -> Track:
    """The positions from before the heading was known, unless they count from another origin."""
    before, after = track[track.headingless], track[track.usable]
    if len(before) and len(after) and np.linalg.norm(after.position_m[0] - before.position_m[-1]) > _JUMP_M:
        return before[:0]
    return before


def _draw_paths(axes: Any, scene: _Scene, dimensions: int) -> None:
    for points_m, look in (
        (scene.headingless_m, {"color": style.HEADINGLESS, "linewidth": 1.5, "label": "no heading"}),
        (scene.estimate_m, {"color": style.ESTIMATE, "linewidth": 1.5, "label": "estimate"}),
        (scene.truth_m, {"color": style.TRUTH, "linewidth": 0.8, "linestyle": (0, (4, 2)), "label": "truth"}),
    ):
        if len(points_m):
            axes.plot(*points_m[style.thinned(len(points_m)), :dimensions].T, **look)
    axes.plot(*scene.path_m[:1, :dimensions].T, "o", color=style.STATUS["tracking"], label="start")
    if len(scene.anchors_m):
        axes.plot(*scene.anchors_m[:, :dimensions].T, "^", color=style.TERMINAL, label="anchors")


def _draw_from_above(scene: _Scene, figure: Figure) -> None:
    """The terminal is far off, so the whole site and the path alone each get a view."""
    path_m, terminal_m = scene.path_m, scene.terminal_m
    if terminal_m is None:
        views = [figure.subplots()]
    else:
        views = list(figure.subplots(2, height_ratios=[1, 2.2], gridspec_kw={"hspace": 0.2}))
    for axes in views:
        _draw_paths(axes, scene, 2)
        axes.margins(0.06)
        axes.set_aspect("equal", adjustable="datalim")
        axes.set_ylabel("y (m)")
    if terminal_m is not None:
        views[0].plot(*terminal_m[:2], "^", color=style.TERMINAL, markersize=9, label="terminal")
        sight_m = np.array([terminal_m[:2], path_m[0, :2]])
        views[0].plot(*sight_m.T, color=style.TERMINAL, linewidth=0.8, linestyle=":", zorder=1)
        distance = f"{np.linalg.norm(sight_m[1] - sight_m[0]):.0f} m"
        x_m, y_m = sight_m.mean(axis=0)
        backing = {"facecolor": "white", "linewidth": 0, "pad": 1}
        views[0].text(x_m, y_m, distance, color=style.TERMINAL, ha="center", va="center", bbox=backing)
        views[0].margins(0.15)
    views[-1].set_xlabel("x (m)")
    style.legend_above(views[0])


def _draw_3d(scene: _Scene, figure: Figure) -> None:
    path_m, terminal_m = scene.path_m, scene.terminal_m
    axes: Any = figure.add_axes((0.0, 0.03, 0.91, 0.97), projection="3d")
    _draw_paths(axes, scene, 3)
    points_m = np.vstack(
        [part for part in (path_m, scene.truth_m, scene.anchors_m, terminal_m) if part is not None]
    )
    low_m, high_m = np.nanmin(points_m, axis=0) - 0.5, np.nanmax(points_m, axis=0) + 0.5
    shadow_m = path_m[style.thinned(len(path_m))]
    axes.plot(shadow_m[:, 0], shadow_m[:, 1], low_m[2], color="#ccd3de", zorder=1)
    if terminal_m is not None:
        axes.plot(*np.transpose([[*terminal_m[:2], low_m[2]], terminal_m]), color=style.TERMINAL)
        axes.plot(*terminal_m, "^", color=style.TERMINAL, markersize=9)
    half_m = np.maximum(high_m - low_m, 0.5 * (high_m - low_m).max())[:2] / 2
    centre_m = (low_m + high_m)[:2] / 2
    x_limits, y_limits = np.transpose([centre_m - half_m, centre_m + half_m])
    axes.set(
        xlim=x_limits,
        ylim=y_limits,
        zlim=(low_m[2], high_m[2]),
        xlabel="x (m)",
        ylabel="y (m)",
        zlabel="z (m)",
    )
    axes.set_box_aspect([*half_m, 0.45 * half_m.max()])
    axes.view_init(elev=26, azim=-62)
    axes.locator_params(nbins=5)
    for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
        axis.set_pane_color("#f8f9fb")
