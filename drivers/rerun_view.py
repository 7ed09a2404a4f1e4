"""Draw a flight in Rerun. This starts no viewer, listens on no port, and sends only to this machine."""

import math
import socket
from collections import deque
from pathlib import Path

import numpy as np
import rerun as rr
import rerun.blueprint as rrb
from matplotlib import colormaps
from scipy.spatial.transform import Rotation

from marvel.messages import Fix, State, Status, Update
from marvel.radio.spectrum import angle_range_spectrum
from marvel.rig import Rig

_COLOURS = {
    Status.INITIALISING: (180, 188, 201),
    Status.TRACKING: (26, 156, 107),
    Status.COASTING: (240, 179, 35),
    Status.LOST: (201, 55, 44),
}
_AXIS_COLOURS = [(240, 90, 80), (90, 200, 110), (90, 150, 255)]
_TRAIL_POSES = 300
_SPECTRUM_DB = 20
_CLOSING_S = 3.0


def viewer_listens(port: int) -> bool:
    try:
        socket.create_connection(("127.0.0.1", port), timeout=1).close()
    except OSError:
        return False
    return True


class RerunView:
    def __init__(self, rig: Rig, path: Path, port: int | None, spectrum_s: float) -> None:
        self._rig = rig
        self._spectrum_s = spectrum_s
        self._next_spectrum_s = -math.inf
        self._origin_s: float | None = None
        self._status = ""
        self._had_heading = False
        self._trail_m: deque[np.ndarray] = deque(maxlen=_TRAIL_POSES)
        path.parent.mkdir(parents=True, exist_ok=True)
        viewers = [rr.GrpcSink(f"rerun+http://127.0.0.1:{port}/relay")] if port else []
        self._stream = rr.RecordingStream("marvel")
        self._stream.set_sinks(rr.FileSink(path), *viewers, default_blueprint=_layout(len(rig.tags)))
        for letter, colour in zip("xyz", _AXIS_COLOURS, strict=True):
            self._stream.log(f"sigma_m/{letter}", rr.SeriesLines(colors=colour, names=letter), static=True)
        self._stream.log("world", rr.ViewCoordinates.RIGHT_HAND_Z_UP, static=True)

    def show_state(self, state: State) -> None:
        self._set_time(state.t_s)
        status = f"{state.status.value}: {state.detail}" if state.detail else state.status.value
        if status != self._status:
            self._status = status
            self._stream.log("status", rr.TextLog(status))
        if not (np.isfinite(state.position_m).all() and np.isfinite(state.position_cov_m2).all()):
            return
        if state.heading_ok != self._had_heading:
            self._had_heading = state.heading_ok
            self._trail_m.clear()  # the origin may move as the heading is found
        colour = _COLOURS[state.status]
        self._trail_m.append(state.position_m)
        trail = rr.LineStrips3D([np.array(self._trail_m)], colors=(31, 111, 235), radii=0.015)
        self._stream.log("world/trail", trail)
        if state.heading_ok:
            axes_m = 0.5 * Rotation.from_quat(np.array(state.quat_xyzw)).as_matrix().T
            arrows = rr.Arrows3D(origins=[state.position_m] * 3, vectors=axes_m, colors=_AXIS_COLOURS)
            self._stream.log("world/imu", arrows)
        else:
            self._stream.log("world/imu", rr.Clear(recursive=False))
        variances_m2, directions = np.linalg.eigh(state.position_cov_m2)
        turn = Rotation.from_matrix(directions * np.linalg.det(directions))
        self._stream.log(
            "world/three_sigma",
            rr.Ellipsoids3D(
                centers=[state.position_m],
                half_sizes=[3 * np.sqrt(variances_m2.clip(0))],
                quaternions=[turn.as_quat()],
                colors=colour,
                labels=[] if state.heading_ok else ["no heading"],
            ),
        )
        for letter, variance_m2 in zip("xyz", state.position_cov_m2.diagonal().clip(0), strict=True):
            self._stream.log(f"sigma_m/{letter}", rr.Scalars(math.sqrt(variance_m2)))

    def show_terminal(self, update: Update) -> None:
        if position_m := update.calibration.get("terminal_position_m"):
            self._set_time(update.t_s)
            self._stream.log(
                "world/terminal", rr.Points3D(np.array([position_m]), radii=0.2, labels=["terminal"])
            )

    def show_fix(self, fix: Fix) -> None:
        self._set_time(fix.t_s)
        for tag, snr_db in enumerate(fix.snr_db):
            self._stream.log(f"snr_db/tag_{tag}", rr.Scalars(float(snr_db)))
        if fix.chirps is None or fix.t_s < self._next_spectrum_s:
            return
        self._next_spectrum_s = fix.t_s + self._spectrum_s
        *_, power = angle_range_spectrum(self._rig, fix.chirps)
        # Against the noise at least, so that silence looks dark.
        power_db = 10 * np.log10(np.maximum(power, 1e-9) / max(power.max(), 1.0))
        for tag, shade in enumerate(1 + power_db / _SPECTRUM_DB):
            self._stream.log(
                f"spectrum/tag_{tag}", rr.Image(colormaps["magma"](shade[::-1], bytes=True)[..., :3])
            )

    def close(self) -> bool:
        """False if a viewer was asked for but did not take everything."""
        try:
            self._stream.flush(timeout_sec=_CLOSING_S)
        except RuntimeError:
            return False
        finally:
            self._stream.disconnect()
        return True

    def _set_time(self, t_s: float) -> None:
        self._origin_s = t_s if self._origin_s is None else self._origin_s
        self._stream.set_time("flight", duration=t_s - self._origin_s)


def _layout(tags: int) -> rrb.Blueprint:
    spectra = [
        rrb.Spatial2DView(origin=f"spectrum/tag_{tag}", name=f"Tag {tag}: angle over range")
        for tag in range(tags)
    ]
    side = rrb.Vertical(
        rrb.Grid(*spectra),
        rrb.TimeSeriesView(origin="sigma_m", name="Position sigma (m)"),
        rrb.TimeSeriesView(origin="snr_db", name="Signal over noise (dB)"),
        row_shares=[2, 1, 1],
    )
    main = rrb.Vertical(
        rrb.Spatial3DView(origin="world"), rrb.TextLogView(origin="status"), row_shares=[4, 1]
    )
    return rrb.Blueprint(rrb.Horizontal(main, side, column_shares=[3, 2]), collapse_panels=True)
