"""What the page shows, as JSON values. It holds a bounded history, however long the run."""

import math
import time
from collections import deque
from typing import Any

import numpy as np

from marvel.control.messages import Action, Setpoint
from marvel.drivers.anchors_heard import AnchorsHeard, in_world
from marvel.drivers.diagram import flow_order
from marvel.drivers.page.advice import advise
from marvel.messages import Fix, Ranges, State, Status, Update

_MOST_POINTS, _SPACING_M = 600, 0.1  # the path's last 60 m, at least
_HISTORY_S, _HISTORY_STEP_S = 60.0, 0.5
_BREAK = [math.nan, math.nan]  # in the path, where the pose was lost
_SILENT_S = 1.0
_FLIGHT_NODES = ("mission", "bridge", "dji", "quadrotor")
_HEIGHT_SOURCES = ("Barometer", "Rangefinder")


class Board:
    """Messages are only put by as they come. The work is done a few times a second, in `snapshot`."""

    def __init__(self, expects_states: bool) -> None:
        self._expects_states = expects_states
        self._state: State | None = None
        self._fix: Fix | None = None
        self._calibration: dict[str, Any] = {}
        self._setpoint: Setpoint | None = None
        self._anchors = AnchorsHeard()
        self._had_heading = False
        # By time.monotonic(), since the messages' own clock stops when they do.
        self._heard_s = self._fix_heard_s = time.monotonic()
        self._first_s: float | None = None
        self._path: list[list[float]] = []
        self._signals: deque[list[float]] = deque(maxlen=round(_HISTORY_S / _HISTORY_STEP_S))
        self._graph: tuple[object, dict[str, Any]] = (None, {})

    def take_state(self, state: State) -> None:
        self._state, self._heard_s = state, time.monotonic()

    def take_fix(self, fix: Fix) -> None:
        self._fix, self._fix_heard_s = fix, time.monotonic()
        if not self._expects_states:
            self._heard_s = self._fix_heard_s

    def take_ranges(self, ranges: Ranges) -> None:
        self._anchors.add(ranges)

    def take_update(self, update: Update) -> None:
        self._calibration = update.calibration

    def take_setpoint(self, setpoint: Setpoint) -> None:
        self._setpoint = setpoint

    def snapshot(self, run: dict[str, Any], ended: bool = False) -> dict[str, Any]:
        state, newest = self._state, self._state or self._fix
        if newest and self._first_s is None:
            self._first_s = newest.t_s
        elapsed_s = newest.t_s - (self._first_s or 0.0) if newest else 0.0
        tags = self._tags()
        if tags and (not self._signals or elapsed_s - self._signals[-1][0] >= _HISTORY_STEP_S):
            self._signals.append([round(elapsed_s, 1), *(tag["snr_db"] for tag in tags)])
        if run is not self._graph[0]:
            self._graph = run, _graph(run)
        heard = [math.isfinite(tag["snr_db"]) for tag in tags]
        flying = self._setpoint is not None and self._setpoint.action in (Action.TAKE_OFF, Action.FLY)
        placed = state and (state.status != Status.INITIALISING or np.isfinite(state.position_m).all())
        pose = self._pose(state) if state and placed else None
        anchors_m = np.array(list(self._anchors.heard_s))
        return {
            "heard_s": self._heard_s,
            "ended": ended,
            "elapsed_s": elapsed_s,
            **advise(state, heard, self._expects_states, self._graph[1]["of_ranges"])._asdict(),
            "pose": pose,
            "path": list(self._path),
            "terminal_m": self._calibration.get("terminal_position_m"),
            "anchors_m": in_world(anchors_m, self._calibration).round(2),
            "anchors": [
                {"position_m": place_m, "heard": not state or state.t_s - heard_s <= _SILENT_S}
                for place_m, heard_s in sorted(self._anchors.heard_s.items())
            ],
            "target_m": self._setpoint.position_m if self._setpoint and flying else None,
            "tags": tags,
            "signals": list(self._signals),
            "heights": self._heights(),
            **self._graph[1],
        }

    def _pose(self, state: State) -> dict[str, Any]:
        if state.heading_ok and not self._had_heading:
            self._had_heading = True
            self._path.clear()  # the origin may move as the heading is found
        nose = _turn(state.quat_xyzw, _turn(state.tags_quat_xyzw, np.array([1.0, 0.0, 0.0])))
        self._extend_path(_BREAK if state.status == Status.LOST else state.position_m[:2].round(2).tolist())
        return {
            "position_m": state.position_m,
            "covariance_m2": state.position_cov_m2,
            "speed_m_s": float(np.linalg.norm(state.velocity_m_s)),
            "nose": nose if state.heading_ok else None,
            "resets": state.resets,
        }

    def _extend_path(self, point_m: list[float]) -> None:
        last_m = self._path[-1] if self._path else _BREAK
        if point_m is not last_m and not math.dist(point_m, last_m) < _SPACING_M:
            self._path.append(point_m)
        if len(self._path) > _MOST_POINTS:
            del self._path[: _MOST_POINTS // 10]

    def _tags(self) -> list[dict[str, float]]:
        if (fix := self._fix) is None:
            return []
        # A link that is down sends no fix at all, and the last one must not stand for the present.
        behind_s = self._state.t_s - fix.t_s if self._state else 0.0
        silent = max(behind_s, time.monotonic() - self._fix_heard_s) > _SILENT_S
        rows = np.where(silent, np.nan, np.column_stack([fix.snr_db, fix.range_m])).round(1).tolist()
        return [{"snr_db": snr_db, "range_m": range_m} for snr_db, range_m in rows]

    def _heights(self) -> list[dict[str, str]]:
        heights = []
        sound = self._calibration.get("height_sources_ok", [None] * len(_HEIGHT_SOURCES))
        for number, (name, ok) in enumerate(zip(_HEIGHT_SOURCES, sound, strict=False)):
            if ok is None or math.isnan(ok):
                level, text = "none", "known once tracking" if ok is None else "absent"
            elif ok:
                is_reference = self._calibration.get("height_reference") == number
                level, text = "good", "sound, the reference" if is_reference else "sound"
            else:
                level, text = "bad", "at fault"
            heights.append({"name": name, "level": level, "text": text})
        return heights


def _graph(run: dict[str, Any]) -> dict[str, Any]:
    nodes, edges = run.get("nodes", {}), run.get("edges", [])
    rows = []
    for name in flow_order(nodes, edges):
        node = nodes[name]
        inputs = [edge for edge in edges if edge["to"].partition(".")[0] == name]
        ages = [output["age_ms"] for output in node["outputs"].values() if output["age_ms"]]
        rows.append(
            {
                "name": name,
                "rate_hz": node["rate_hz"],
                # An edge that keeps only the latest message is meant to drop the rest.
                "dropped": sum(edge["dropped"] for edge in inputs if edge["when_full"] != "latest"),
                "restarts": node["restarts"],
                "call_ms": node["latency_ms"],
                "age_ms": max(ages, key=lambda age: age["p50"], default=None),
            }
        )
    return {
        "nodes": rows,
        "mission": [[name, node["status"]] for name, node in nodes.items() if node["type"] in _FLIGHT_NODES],
        "warnings": run.get("warnings", [])[-8:],
        "error": (run.get("error") or "").partition("\n")[0],
        "of_ranges": any(node.get("params", {}).get("method") == "ranges" for node in nodes.values()),
        "synthesised": any(node["type"] in ("simulator", "quadrotor") for node in nodes.values()),
    }


def _turn(quat_xyzw: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Unlike SciPy's, it lets a lost pose's NaN through."""
    axis, w = quat_xyzw[:3], quat_xyzw[3]
    return vector + 2 * np.cross(axis, np.cross(axis, vector) + w * vector)
