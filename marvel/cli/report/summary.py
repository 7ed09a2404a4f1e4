"""The figures of one run, as summary.json holds them."""

from dataclasses import asdict
from typing import Any

import numpy as np

from marvel.cli.report.verdict import is_wrong, judge
from marvel.drivers.files.run.reader import Published, RunFiles
from marvel.evaluation.mounting import find_mounting
from marvel.evaluation.score import score, score_headingless, time_to_track_s
from marvel.evaluation.trajectory import Track
from marvel.messages import Status

FORMAT = 1


def describe_run(run: dict[str, Any]) -> dict[str, Any]:
    """The framework's account of a run, with what its nodes tell of the data."""
    nodes = run["nodes"].values()
    spans_s = [node["summary"]["radio_span_s"] for node in nodes if "radio_span_s" in node["summary"]]
    estimators = [node for node in nodes if node["type"] == "estimator"]
    return {
        "synthesised": any(node["summary"].get("synthesised") for node in nodes),
        "radio_span_s": spans_s[0] if spans_s else None,
        "positions_count": any(node["params"].get("origin") == "first_position" for node in nodes),
        "paced": all(node["params"].get("pace") != 0 for node in nodes),
        "latency_ms": estimators[0]["outputs"].get("updates", {}).get("age_ms") if estimators else None,
        **run,
    }


def summarise(files: RunFiles, run: dict[str, Any]) -> dict[str, Any]:
    """Join what the run's files show with as much of `describe_run` as is known."""
    tracking = scored = headingless = mounting = None
    if files.published:
        # A recording's IMU may begin before its radio and end after it, which is no fault of the tracking.
        start_s, end_s = run.get("radio_span_s") or (-np.inf, np.inf)
        track = files.published.track
        track = track[track.usable | (track.times_s >= start_s)]
        tracking = _tracking(files.published, track, end_s)
        scored = score(track, files.truth) if files.truth else None
        headingless = score_headingless(track, files.truth) if files.truth else None
        if files.truth and scored and is_wrong(asdict(scored)):
            mounting = find_mounting(track, files.truth)
    figures = {
        "tracking": tracking,
        "has_truth": files.truth is not None,
        "errors": asdict(scored) if scored else None,
        "headingless_errors": asdict(headingless) if headingless else None,
        "truth_mounting": asdict(mounting) if mounting else None,
        "calibration": files.calibration[-1] if files.calibration else None,
        "tags": _tags(files.sweeps) if files.sweeps else None,
        **run,
    }
    return {"format": FORMAT, "verdict": asdict(judge(figures)), **figures}


def has_result(summary: dict[str, Any]) -> bool:
    """Whether it tracked, or found a position in a graph that asks for no more."""
    tracking = summary["tracking"]
    return tracking["time_to_position_s" if summary.get("positions_count") else "time_to_track_s"] is not None


def _tracking(published: Published, track: Track, radio_end_s: float) -> dict[str, Any]:
    after_radio_s = float((track.times_s - radio_end_s).max(initial=0.0))
    track = track[track.tracking | (track.times_s <= radio_end_s)]
    steps_s = np.diff(track.times_s, append=track.times_s[-1:])
    tracked = np.flatnonzero(track.tracking)
    placed_s = track.times_s[track.headingless | track.usable]
    last = published.changes[-1] if published.changes else None
    return {
        "states": len(published.track),
        "time_to_position_s": float(placed_s[0] - track.times_s[0]) if len(placed_s) else None,
        "time_to_track_s": time_to_track_s(track),
        "share_after_start": float(track.tracking[tracked[0] :].mean()) if len(tracked) else 0.0,
        "seconds": {status.value: float(steps_s[track.status == status.value].sum()) for status in Status},
        "after_radio_s": after_radio_s,
        "resets": published.resets,
        "last_status": last.status if last else None,
        "last_detail": last.detail if last else "",
        "position_sigma_m": _median(np.linalg.norm(track.position_sigma_m[tracked], axis=1)),
    }


def _tags(sweeps: dict[str, np.ndarray]) -> list[dict[str, Any]]:
    tags = []
    for range_m, snr_db, lock in zip(sweeps["range_m"].T, sweeps["snr_db"].T, sweeps["lock"].T, strict=True):
        heard = np.isfinite(range_m)
        tags.append(
            {
                "sweeps": len(heard),
                "heard": int(heard.sum()),
                "snr_db": _median(snr_db[heard]),
                "lock_changes": int(np.count_nonzero(np.diff(lock[heard]))),
            }
        )
    return tags


def _median(values: np.ndarray) -> float | None:
    return float(np.median(values)) if len(values) else None
