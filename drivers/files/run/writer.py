"""Stream a run's results into its folder."""

import json
import math
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from marvel.drivers.files.tables.rows import TUM_HEADER, RowWriter, tum_line
from marvel.evaluation.correlation import correlations
from marvel.messages import Fix, State, Status, Update

TRAJECTORY_FILE = "trajectory.tum"
STATES_FILE = "states.csv"
SWEEPS_FILE = "sweeps.csv"
CALIBRATION_FILE = "calibration.jsonl"
ANCHORS_FILE = "anchors_heard.csv"
SPECTRUM_FILE = "spectrum.npz"
TRUTH_FILE = "truth_as_given.tum"
ALIGNED_TRUTH_FILE = "truth_aligned.tum"
SUMMARY_FILE = "summary.json"
REPORT_FILE = "report.html"
PROGRESS_FILE = "progress.json"
RIG_AS_USED_FILE = "rig_as_used.yaml"

POSITION_COLUMNS = ("x_m", "y_m", "z_m")
QUAT_COLUMNS = ("qx", "qy", "qz", "qw")
POSITION_SIGMA_COLUMNS = ("sigma_x_m", "sigma_y_m", "sigma_z_m")
ATTITUDE_SIGMA_COLUMNS = ("sigma_rx_rad", "sigma_ry_rad", "sigma_rz_rad")
CORRELATION_COLUMNS = ("corr_x_y", "corr_x_z", "corr_y_z", "corr_rx_ry", "corr_rx_rz", "corr_ry_rz")
STATE_COLUMNS = (
    *("t_s", "status", *POSITION_COLUMNS, *QUAT_COLUMNS, "vx_m_s", "vy_m_s", "vz_m_s"),
    *(*POSITION_SIGMA_COLUMNS, *ATTITUDE_SIGMA_COLUMNS, "sigma_vx_m_s", "sigma_vy_m_s", "sigma_vz_m_s"),
    *("resets", "detail", *CORRELATION_COLUMNS, "heading_ok"),
)
_PER_TAG = (
    "range_m",
    "range_rate_m_s",
    "angle_rad",
    "elevation_rad",
    "carrier_m",
    "lock",
    "snr_db",
    "purity",
)
SWEEP_COLUMNS = ("t_s", "sweep", "tag", *_PER_TAG, "clock_ppm", "antennas_ok")

_LINES_AT_ONCE = 1000
_HEADERS = {
    TRAJECTORY_FILE: "",
    STATES_FILE: ",".join(STATE_COLUMNS),
    SWEEPS_FILE: ",".join(SWEEP_COLUMNS),
    CALIBRATION_FILE: "",
    ANCHORS_FILE: ",".join(POSITION_COLUMNS),
    TRUTH_FILE: TUM_HEADER,
}


class RunWriter:
    """A file is made on first use, so a run that cannot start leaves nothing behind."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._files: dict[str, RowWriter] = {}

    def clear(self) -> None:
        """Remove an earlier run's results, which must not mix with this one's."""
        for name in (*_HEADERS, SPECTRUM_FILE, ALIGNED_TRUTH_FILE, SUMMARY_FILE, REPORT_FILE):
            (self._folder / name).unlink(missing_ok=True)

    def write_states(self, states: Iterable[State], with_headingless: bool = False) -> None:
        """Positions with no heading belong in the trajectory only if they share the poses' origin."""
        states = list(states)
        usable = [state for state in states if _is_pose(state) or (with_headingless and _is_position(state))]
        self._file(STATES_FILE).write(_state_lines(states))
        self._file(TRAJECTORY_FILE).write(tum_line(s.t_s, s.position_m, s.quat_xyzw) for s in usable)

    def write_fixes(self, fixes: Iterable[Fix]) -> None:
        self._file(SWEEPS_FILE).write(
            _sweep_line(fix, tag) for fix in fixes for tag in range(len(fix.range_m))
        )

    def write_anchors(self, places_m: Iterable[tuple[float, ...]]) -> None:
        self._file(ANCHORS_FILE).write(",".join(map(str, place_m)) for place_m in places_m)

    def write_calibration(self, update: Update) -> None:
        self._file(CALIBRATION_FILE).write([strict_json({"t_s": update.t_s, **update.calibration})])

    def write_truth(self, times_s: np.ndarray, position_m: np.ndarray, quat_xyzw: np.ndarray) -> None:
        lines, file = map(tum_line, times_s, position_m, quat_xyzw), self._file(TRUTH_FILE)
        while some := list(islice(lines, _LINES_AT_ONCE)):
            file.write(some)

    def write_spectrum(
        self, t_s: float, angles_rad: np.ndarray, ranges_m: np.ndarray, power: np.ndarray
    ) -> None:
        np.savez(self._folder / SPECTRUM_FILE, t_s=t_s, angles_rad=angles_rad, ranges_m=ranges_m, power=power)

    def close(self) -> None:
        for file in self._files.values():
            file.close()

    def _file(self, name: str) -> RowWriter:
        if name not in self._files:
            self._folder.mkdir(parents=True, exist_ok=True)
            self._files[name] = RowWriter(self._folder / name, _HEADERS[name])
        return self._files[name]


def strict_json(value: Any, indent: int | None = None) -> str:
    """JSON that any parser reads: null stands for a number that is not finite."""
    return json.dumps(_finite(value), indent=indent, allow_nan=False)


def _finite(value: Any) -> Any:
    if type(value) is float:
        return value if math.isfinite(value) else None
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _is_pose(state: State) -> bool:
    return state.status in (Status.TRACKING, Status.COASTING) and state.heading_ok


def _is_position(state: State) -> bool:
    return state.status == Status.INITIALISING and math.isfinite(
        state.position_m.sum() + state.quat_xyzw.sum()
    )


def _state_lines(states: list[State]) -> Iterator[str]:
    covariances = [(s.position_cov_m2, s.attitude_cov_rad2, s.velocity_cov_m2_s2) for s in states]
    stacked = np.array(covariances, float).reshape(-1, 3, 3, 3)
    with np.errstate(invalid="ignore"):
        all_sigmas = np.sqrt(stacked.diagonal(axis1=2, axis2=3)).reshape(-1, 9).tolist()
    all_related = correlations(stacked[:, :2].reshape(-1, 3, 3)).reshape(-1, 6).tolist()
    for state, sigmas, related in zip(states, all_sigmas, all_related, strict=True):
        t_s, *pose = tum_line(state.t_s, state.position_m, state.quat_xyzw).split()
        numbers = [f"{value:.6g}" for value in (*state.velocity_m_s.tolist(), *sigmas)]
        notes = [str(state.resets), _text(state.detail), *(f"{value:.6f}" for value in related)]
        has_heading = state.heading_ok and math.isfinite(state.quat_xyzw[3])
        yield ",".join([t_s, state.status.value, *pose, *numbers, *notes, str(int(has_heading))])


def _sweep_line(fix: Fix, tag: int) -> str:
    numbers = [f"{float(getattr(fix, name)[tag]):.9g}" for name in _PER_TAG]
    antennas_ok = int(np.count_nonzero(fix.antennas_ok))
    return f"{fix.epoch_s:.6f},{fix.index},{tag},{','.join(numbers)},{fix.clock_ppm:.6g},{antennas_ok}"


def _text(text: str) -> str:
    """One quoted cell, which no spreadsheet takes for a formula."""
    text = " ".join(text.split()).replace('"', '""')
    if text.startswith(("=", "+", "-", "@")):
        text = f"'{text}"
    return f'"{text}"' if text else ""
