"""A campaign's figures as text: tables for the manual, and the flights to look at first."""

from collections.abc import Callable, Sequence

import numpy as np

from benchmarks.accuracy.tables import table
from benchmarks.campaign.figures import PROMPT_START_S, Figures, summarise
from benchmarks.campaign.flights import DISTANCES_M, SETUPS, Flight

Results = Sequence[tuple[Flight, Figures]]

# Each column's figure, its scale and its digits.
_RELIABILITY = {
    "Flights": ("flights", 1, 0),
    "Misleading": ("misleading", 1, 0),
    "Interrupted": ("interrupted", 1, 0),
    "Never start": ("never_started", 1, 0),
    f"Start within {PROMPT_START_S:g} s [%]": ("prompt_starts", 100, 0),
    "Start [s]": ("start_s", 1, 1),
    "First position [s]": ("first_position_s", 1, 1),
    "Tracking [%]": ("tracking", 100, 1),
}
_ERRORS = {
    "Mean [m]": ("mean_m", 1, 2),
    "Horizontal [m]": ("horizontal_m", 1, 2),
    "Height [m]": ("height_m", 1, 2),
    "Worst [m]": ("worst_m", 1, 1),
    "Best fit [m]": ("best_fit_m", 1, 2),
    "Attitude [deg]": ("attitude_deg", 1, 1),
    "Position within 3 sigma [%]": ("position_within", 100, 1),
    "Sigma / rms": ("sigma_over_rms", 1, 1),
    "Attitude within 3 sigma [%]": ("attitude_within", 100, 1),
}


def tables(results: Results) -> str:
    summaries = {name: summarise(group) for name, group in _groups(results).items() if group}
    texts = []
    for columns in (_ERRORS, _RELIABILITY):
        rows = [
            [name, *(_number(scale * summary[figure], digits) for figure, scale, digits in columns.values())]
            for name, summary in summaries.items()
        ]
        texts.append(table(["", *columns], rows))
    return "\n\n".join(texts)


def advice(results: Results) -> str:
    """A text that comes up many times in one flight flickers."""
    summary = summarise([figures for _, figures in results])
    texts = sorted(summary["advice"].items(), key=lambda item: -item[1]["flights"])
    rows = [[text, str(seen["flights"]), str(seen["most_times"])] for text, seen in texts]
    changes = f"Most changes of the detail in one flight: {_number(summary['detail_changes'], 0)}"
    return f"{table(['Detail after the start', 'Flights', 'Most times in one'], rows)}\n{changes}"


def worst_flights(results: Results, count: int = 15) -> str:
    def badness(result: tuple[Flight, Figures]) -> tuple:
        figures = result[1]
        return figures["misleading"], not figures["started"], figures["interrupted"], figures.get("mean_m", 0)

    ranked = sorted(results, key=badness, reverse=True)[:count]
    return "\n".join(f"{flight.seed} ({flight}): {why(figures)}" for flight, figures in ranked)


def why(figures: Figures) -> str:
    if "mean_m" not in figures:
        return f"never started: {figures['last_detail']}"
    reasons = []
    if figures["misleading"]:
        reasons.append("misleading for {misleading_s:.1f} s from {misleading_at_s:.1f} s")
    if figures["interrupted"]:
        reasons.append(
            "interrupted for {interrupted_s:.1f} s from {interrupted_at_s:.1f} s ({interrupted_by})"
        )
    if figures["start_s"] > PROMPT_START_S:
        reasons.append("started after {start_s:.1f} s")
    reasons.append(
        "mean {mean_m:.2f} m, worst {worst_horizontal_m:.2f} m level and {worst_height_m:.2f} m up"
    )
    return "; ".join(reasons).format(**figures)


def _groups(results: Results) -> dict[str, list[Figures]]:
    def where(trait: Callable[[Flight], object], value: object) -> list[Figures]:
        return [figures for flight, figures in results if trait(flight) == value]

    groups = {"All": [figures for _, figures in results]}
    for setup, rangefinder in SETUPS.items():
        name = f"`{setup}`, {'both height sensors' if rangefinder else 'barometer'}"
        groups[name] = where(lambda flight: flight.setup, setup)
    for scene in DISTANCES_M:
        groups[scene.replace("_", " ").capitalize()] = where(lambda flight: flight.scenario.scene, scene)
    for name, real in {"Simulated motion": False, "Real motion and IMU": True}.items():
        groups[name] = where(lambda flight: bool(flight.scenario.flight), real)
    for name, place in {"Beside the array": "beside", "Close to the terminal": "close"}.items():
        groups[name] = where(lambda flight: flight.place, place)
    return groups


def _number(value: float, digits: int) -> str:
    return f"{value:.{digits}f}" if np.isfinite(value) else "none"
