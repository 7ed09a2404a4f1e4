"""One look for every plot, and how a plot gets into the page."""

import io
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

INK, MUTED, GRID = "#1c2430", "#667085", "#e6e9ef"
ESTIMATE, BAND, TRUTH, TERMINAL = "#1f6feb", "#d5e4fc", "#1c2430", "#d1410c"
HEADINGLESS = "#b046c4"
SERIES = ("#1f6feb", "#e8890c", "#1a9c6b", "#b046c4", "#c9372c", "#0e9bb5", "#8a6d3b", "#667085")
STATUS = {"initialising": "#b4bcc9", "tracking": "#1a9c6b", "coasting": "#f0b323", "lost": "#c9372c"}

_WIDTH_IN = 5.4
_MOST_POINTS = 1500
LOOK: dict[Any, Any] = {
    "font.size": 10,
    "svg.fonttype": "none",
    "svg.hashsalt": "marvel",
    "text.color": INK,
    "axes.labelcolor": MUTED,
    "axes.edgecolor": "#c5cbd6",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.xmargin": 0.0,
    "grid.color": GRID,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "lines.linewidth": 1.2,
    "legend.frameon": False,
    "legend.fontsize": 9,
}


@dataclass(frozen=True)
class Plot:
    title: str
    caption: str
    draw: Callable[[Figure], object]
    height_in: float = 4.0

    def svg(self) -> bytes:
        with mpl.rc_context():
            mpl.rcdefaults()  # whatever the user's matplotlibrc says
            mpl.rcParams.update(LOOK)
            figure = Figure(figsize=(_WIDTH_IN, self.height_in))
            # Fixed margins: a layout engine would draw everything twice.
            bottom, top = 0.5 / self.height_in, 1 - 0.35 / self.height_in
            figure.subplots_adjust(left=0.135, right=0.97, bottom=bottom, top=top, hspace=0.18)
            self.draw(figure)
            image = io.BytesIO()
            figure.savefig(image, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
        return image.getvalue().replace(
            b"font-family: 'DejaVu Sans',", b"font-family: system-ui, 'DejaVu Sans',"
        )


def legend_above(axes: Axes) -> None:
    look: dict[str, Any] = {
        "borderaxespad": 0.1,
        "columnspacing": 0.9,
        "handlelength": 1.3,
        "handletextpad": 0.5,
    }
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5, **look)


def thinned(count: int) -> slice:
    """Enough points for a smooth line, so that the page stays small after a long run."""
    return slice(None, None, max(1, math.ceil(count / _MOST_POINTS)))


def extremes(values: np.ndarray) -> np.ndarray:
    """Like `thinned`, but keeps the largest value of each stretch, so that no spike is hidden."""
    step = thinned(len(values)).step
    padded = np.pad(np.nan_to_num(np.abs(values)), (0, -len(values) % step), constant_values=-1)
    return np.arange(0, len(values), step) + padded.reshape(-1, step).argmax(axis=1)


def stretches(times_s: np.ndarray, chosen: np.ndarray) -> list[tuple[float, float]]:
    """The start and length of each run of chosen samples."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False))
    ends_s = np.append(times_s, 2 * times_s[-1] - times_s[-2:][0])
    return [(ends_s[start], ends_s[end] - ends_s[start]) for start, end in edges.reshape(-1, 2)]
