"""The figures of one run, as summary.json holds them."""

from dataclasses import asdict
from typing import Any

import numpy as np

from cli.report.verdict import judge
from drivers.files.run_reader import Published, RunFiles
from marvel.evaluation.score import score, time_to_track_s
from marvel.messages import Status

FORMAT = 1


def summarise(files: RunFiles, run: dict[str, Any]) -> dict[str, Any]:
    """Join what the run's files show with the framework's account of it, `run`."""
    nodes = run.get("nodes", {}).values()
    scored = score(files.published.track, files.truth) if files.published and files.truth else None
    estimators = [node for node in nodes if node["type"] == "estimator"]
    figures = {
        "synthesised": any(node["summary"].get("synthesised") for node in nodes),
        "tracking": _tracking(files.published) if files.published else None,
        "has_truth": files.truth is not None,
        "errors": asdict(scored) if scored else None,
        "calibration": files.calibration[-1] if files.calibration else None,
        "tags": _tags(files.sweeps) if files.sweeps else None,
        "latency_ms": estimators[0]["outputs"].get("updates", {}).get("age_ms") if estimators else None,
    }
    return {"format": FORMAT, "verdict": asdict(judge(figures, run)), **figures} | {
        key: value for key, value in run.items() if key not in (*figures, "format", "verdict")
    }


def _tracking(published: Published) -> dict[str, Any]:
    track = published.track
    steps_s = np.diff(track.times_s, append=track.times_s[-1:])
    tracked = np.flatnonzero(track.tracking)
    return {
        "states": len(track),
        "time_to_track_s": time_to_track_s(track),
        "share_after_start": float(track.tracking[tracked[0] :].mean()) if len(tracked) else 0.0,
        "seconds": {status.value: float(steps_s[track.status == status.value].sum()) for status in Status},
        "resets": published.resets,
        "last_status": str(track.status[-1]) if len(track) else None,
        "last_detail": published.last_detail,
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
