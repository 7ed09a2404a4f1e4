"""The figures of one flight, and of many. docs/accuracy.md defines them."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from benchmarks.campaign.samples import Samples
from marvel.evaluation.alignment import best_fit, pinned
from marvel.evaluation.score import compare
from marvel.evaluation.trajectory import Track, Trajectory
from marvel.messages import State, Status

Figures = dict[str, Any]

PROMPT_START_S = 10.0
_MISLEADING_M, _MISLEADING_SIGMAS = 1.0, 4.0
_MOVED_M = 0.05
_ROUNDING = 1e-9  # the pinned pose has no other error, and may rightly state no uncertainty


def judge(states: Sequence[State], samples: Samples) -> Figures:
    """Errors count from the first tracked pose, since earlier positions are in a provisional frame.

    A flight that never starts has no errors. Times named `_at_s` count from the first state.
    """
    begin_s = states[0].t_s
    placed_s = next((state.t_s for state in states if np.isfinite(state.position_m).all()), np.inf)
    first = next((row for row, state in enumerate(states) if state.status == Status.TRACKING), None)
    figures: Figures = {
        "started": first is not None,
        "start_s": np.inf if first is None else states[first].t_s - _moving_s(samples.truth),
        "first_position_s": placed_s - begin_s,
        "misleading": False,
        "interrupted": False,
        "last_detail": states[-1].detail,
    }
    if first is None:
        return figures
    flown = states[first:]
    return figures | _errors(flown, samples.truth, begin_s) | _continuity(flown, begin_s) | _advice(flown)


def summarise(flights: Sequence[Figures]) -> Figures:
    """Every flight has the same weight. One that never starts is late, and adds no error."""

    def over(reduce: Callable[[list[float]], Any], name: str) -> float:
        values = [flight[name] for flight in flights if name in flight]
        return float(reduce(values)) if values else np.nan

    means = ["mean_m", "horizontal_m", "height_m", "best_fit_m", "attitude_deg", "tracking"]
    means += ["position_within", "attitude_within"]
    worst = ("worst_m", "worst_horizontal_m", "worst_height_m", "worst_deg", "detail_changes")
    advice: dict[str, list[int]] = {}
    for flight in flights:
        for text, count in flight.get("advice", {}).items():
            advice.setdefault(text, []).append(count)
    return {
        "flights": len(flights),
        "never_started": sum(not flight["started"] for flight in flights),
        "misleading": sum(flight["misleading"] for flight in flights),
        "interrupted": sum(flight["interrupted"] for flight in flights),
        **{name: over(np.mean, name) for name in means},
        **{name: over(np.max, name) for name in worst},
        "sigma_over_rms": over(_rms, "sigma_m") / max(over(_rms, "rms_m"), _ROUNDING),
        "median_sigma_over_rms": over(np.median, "sigma_over_rms"),
        "attitude_sigma_over_rms": over(_rms, "sigma_deg") / max(over(_rms, "rms_deg"), _ROUNDING),
        "start_s": over(np.median, "start_s"),
        "first_position_s": over(np.median, "first_position_s"),
        "prompt_starts": float(np.mean([flight["start_s"] <= PROMPT_START_S for flight in flights])),
        "advice": {text: {"flights": len(each), "most_times": max(each)} for text, each in advice.items()},
    }


def _moving_s(truth: Trajectory) -> float:
    moved = np.linalg.norm(truth.position_m - truth.position_m[0], axis=1) > _MOVED_M
    return float(truth.times_s[moved.argmax()])


def _errors(flown: Sequence[State], truth: Trajectory, begin_s: float) -> Figures:
    """Errors are of all poses that were offered to fly on. Uncertainty is judged while tracking."""
    track = Track.from_states(flown)
    found, fitted = compare(track, truth, pinned), compare(track, truth, best_fit)
    assert found and fitted, "a flight that started could not be scored"
    error_m, error_deg = np.abs(found.position_error_m), np.degrees(np.abs(found.attitude_error_rad))
    distance_m, angle_deg = np.linalg.norm(error_m, axis=1), np.linalg.norm(error_deg, axis=1)
    horizontal_m, tracking = np.linalg.norm(error_m[:, :2], axis=1), found.estimate.tracking
    sigma_m, sigma_deg = found.estimate.position_sigma_m, np.degrees(found.estimate.attitude_sigma_rad)
    # Written so that a pose or a sigma that is NaN counts against the estimator.
    is_covered = (error_m <= _MISLEADING_SIGMAS * sigma_m).all(axis=1)
    misleading = tracking & ~(distance_m <= _MISLEADING_M) & ~is_covered
    figures = {
        "mean_m": distance_m.mean(),
        "worst_m": distance_m.max(),
        "horizontal_m": horizontal_m.mean(),
        "worst_horizontal_m": horizontal_m.max(),
        "height_m": error_m[:, 2].mean(),
        "worst_height_m": error_m[:, 2].max(),
        "best_fit_m": np.linalg.norm(fitted.position_error_m, axis=1).mean(),
        "attitude_deg": angle_deg.mean(),
        "worst_deg": angle_deg.max(),
        "position_within": (error_m <= 3 * sigma_m + _ROUNDING).all(axis=1)[tracking].mean(),
        "attitude_within": (error_deg <= 3 * sigma_deg + _ROUNDING).all(axis=1)[tracking].mean(),
        "rms_m": _rms(error_m[tracking]),
        "sigma_m": _rms(sigma_m[tracking]),
        "rms_deg": _rms(error_deg[tracking]),
        "sigma_deg": _rms(sigma_deg[tracking]),
        "misleading_s": misleading.sum() * np.median(np.diff(track.times_s)),
    }
    figures["sigma_over_rms"] = figures["sigma_m"] / max(figures["rms_m"], _ROUNDING)
    if misleading.any():
        figures["misleading_at_s"] = found.estimate.times_s[misleading.argmax()] - begin_s
    return {name: float(value) for name, value in figures.items()} | {"misleading": bool(misleading.any())}


def _continuity(flown: Sequence[State], begin_s: float) -> Figures:
    tracking = np.array([state.status == Status.TRACKING for state in flown])
    height_ok = np.array([state.height_ok for state in flown])
    # The height cannot be lost before it was first fit. If it never is, the whole flight counts.
    height_ok[: height_ok.argmax()] = True
    broken = ~(tracking & height_ok)
    figures: Figures = {"tracking": float(tracking.mean()), "interrupted": bool(broken.any())}
    if broken.any():
        state = flown[int(broken.argmax())]
        cause = "no height_ok" if state.status == Status.TRACKING else state.status.value
        figures |= {
            "interrupted_at_s": state.t_s - begin_s,
            "interrupted_s": float(broken.mean() * (flown[-1].t_s - flown[0].t_s)),
            "interrupted_by": f"{cause}: {state.detail}" if state.detail else cause,
        }
    return figures


def _advice(flown: Sequence[State]) -> Figures:
    """How often each text came up, whatever the numbers in it, and how often the detail changed at all."""
    details = [detail for detail, _ in groupby(state.detail for state in flown)]
    texts = [re.sub(r"\d+(\.\d+)?", "N", detail) for detail in details]
    appeared = Counter(text for before, text in pairwise(["", *texts]) if text and text != before)
    return {"advice": dict(appeared), "detail_changes": len(details) - 1}


def _rms(values: np.ndarray | list[float]) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
