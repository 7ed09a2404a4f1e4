"""Plots of the errors, the status and the extrinsic."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

from marvel.cli.report import style
from marvel.cli.report.style import Plot
from marvel.drivers.anchors_heard import is_of_ranges
from marvel.drivers.files.run.reader import RunFiles
from marvel.evaluation.alignment import pinned
from marvel.evaluation.score import compare, compare_headingless
from marvel.evaluation.trajectory import Track


def error_plots(files: RunFiles, origin_s: float) -> list[Plot]:
    if not files.published:
        return []
    track = files.published.track
    if track.usable.any():
        shown, compared = track.usable, compare(track, files.truth, pinned) if files.truth else None
        caption = "From the first pose, on the world's axes, with the uncertainty that was stated."
    else:
        shown, compared = track.headingless, compare_headingless(track, files.truth) if files.truth else None
        caption = "With no heading, after the best fit, and with the uncertainty that was stated."
    if not shown.any():
        return []
    scored = np.isin(track.times_s, compared.estimate.times_s) if compared else None
    parts = [("Position", "m", 1.0, track.position_sigma_m, compared.position_error_m if compared else None)]
    if track.usable.any():
        errors_rad = compared.attitude_error_rad if compared else None
        parts.append(("Attitude", "deg", np.degrees(1.0), track.attitude_sigma_rad, errors_rad))
    plots = []
    for name, unit, scale, sigmas, found in parts:
        errors = np.full_like(sigmas, np.nan)
        if found is not None:
            errors[scored] = found
        sigmas = np.where(shown[:, None], sigmas, np.nan)
        draw = partial(_draw_errors, track, origin_s, errors * scale, sigmas * scale, unit)
        if found is not None:
            plots.append(Plot(f"{name} error", caption, draw))
        else:
            plots.append(Plot(f"{name} uncertainty", "The stated 3-sigma band, on the world's axes.", draw))
    return plots


def status_plots(files: RunFiles, origin_s: float) -> list[Plot]:
    if not files.published or len(files.published.track) < 2:
        return []
    draw = partial(_draw_status, files.published.track, origin_s)
    return [Plot("Status", "Only tracking and coasting poses are offered to fly on.", draw, 3.2)]


def extrinsic_plots(files: RunFiles, origin_s: float) -> list[Plot]:
    history = [
        row for row in files.calibration if {"extrinsic_position_m", "extrinsic_quat_xyzw"} <= row.keys()
    ]
    history = [row for row in history[style.thinned(len(history))] if None not in row["extrinsic_quat_xyzw"]]
    if len(history) < 2:
        return []
    what = "The antenna's place on the IMU" if is_of_ranges(history[-1]) else "The tags' frame in the IMU's"
    caption = f"{what}, as it was estimated. Bands are 3 sigma."
    return [Plot("Extrinsic", caption, partial(_draw_extrinsic, history, origin_s), 3.2)]


def _draw_errors(
    track: Track, origin_s: float, errors: np.ndarray, sigmas: np.ndarray, unit: str, figure: Figure
) -> None:
    times_s = track.times_s - origin_s
    for axes, letter, error, sigma in zip(
        figure.subplots(3, sharex=True), "xyz", errors.T, sigmas.T, strict=True
    ):
        rows = style.thinned(len(times_s))
        axes.fill_between(
            times_s[rows], -3 * sigma[rows], 3 * sigma[rows], color=style.BAND, linewidth=0, label="3 sigma"
        )
        worst = style.extremes(error)
        if np.isfinite(error).any():
            axes.plot(times_s[worst], error[worst], color=style.ESTIMATE, linewidth=0.9, label="error")
        for status in ("coasting", "lost"):
            if spans := style.stretches(times_s, track.status == status):
                look = {"color": style.STATUS[status], "alpha": 0.25, "linewidth": 0, "label": status}
                axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), **look)
        # The band is wide at the start, and would flatten all the rest.
        band = np.percentile(3 * sigma[np.isfinite(sigma)], 90) if np.isfinite(sigma).any() else 0.0
        limit = max(1.4 * band, 1.1 * np.nan_to_num(np.abs(error)).max(), 1e-3)
        axes.set(ylim=(-limit, limit), ylabel=f"{letter} ({unit})")
    axes.set(xlim=(0, max(times_s[-1], 0.1)), xlabel="time (s)")
    style.legend_above(figure.axes[0])


def _draw_status(track: Track, origin_s: float, figure: Figure) -> None:
    axes = figure.subplots()
    figure.subplots_adjust(left=0.18)
    for row, (status, colour) in enumerate(style.STATUS.items()):
        spans = style.stretches(track.times_s - origin_s, track.status == status)
        axes.broken_barh(spans, (row - 0.3, 0.6), color=colour, linewidth=0.5)
    axes.set_yticks(range(len(style.STATUS)), list(style.STATUS))
    axes.set(xlabel="time (s)", ylim=(len(style.STATUS) - 0.5, -0.5))
    axes.grid(axis="y", visible=False)


def _draw_extrinsic(history: list[dict[str, Any]], origin_s: float, figure: Figure) -> None:
    def column(key: str) -> np.ndarray:
        return np.array([row.get(key, 0.0) for row in history], float).reshape(len(history), -1)

    times_s = column("t_s")[:, 0] - origin_s
    rotation = Rotation.from_quat(column("extrinsic_quat_xyzw"))
    turn_deg = (rotation[-1].inv() * rotation).as_rotvec(degrees=True)
    above, below = figure.subplots(2, sharex=True)
    for axes, values, sigmas, label in (
        (above, 100 * column("extrinsic_position_m"), 100 * column("extrinsic_sigma_m"), "offset (cm)"),
        (below, turn_deg, column("extrinsic_sigma_deg"), "from final (deg)"),
    ):
        bands = 3 * np.broadcast_to(sigmas, values.shape)
        for letter, colour, value, band in zip("xyz", style.SERIES, values.T, bands.T, strict=False):
            axes.plot(times_s, value, color=colour, label=letter)
            axes.fill_between(times_s, value - band, value + band, color=colour, alpha=0.12, linewidth=0)
        axes.set_ylabel(label)
    below.set(xlim=(0, None), xlabel="time (s)")
    style.legend_above(above)
