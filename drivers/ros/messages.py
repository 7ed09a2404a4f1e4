"""Marvel's results as ROS 2's standard messages, after REP 103 and 105. A message is a dict of its fields."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

from marvel.drivers.ros.odom import OdomFrame
from marvel.messages import BaroBatch, ImuBatch, RangefinderBatch, State, Status, TruthBatch, Update

ODOMETRY, TF = "nav_msgs/msg/Odometry", "tf2_msgs/msg/TFMessage"
DIAGNOSTICS, POSE = "diagnostic_msgs/msg/DiagnosticArray", "geometry_msgs/msg/PoseStamped"
IMU, PRESSURE, RANGE = (f"sensor_msgs/msg/{name}" for name in ("Imu", "FluidPressure", "Range"))

_OK, _WARN, _ERROR = range(3)
_DIAGNOSTICS_PERIOD_S = 1.0
_RATE_SIGMA_RAD_S = 0.02  # the estimator states none; this is a MEMS gyro under rotors
_INFRARED = 1


class Stamped(NamedTuple):
    topic: str
    kind: str
    t_s: float
    fields: dict[str, Any]


@dataclass(frozen=True)
class Names:
    odometry_topic: str
    map_frame: str
    odom_frame: str
    base_frame: str
    tf: bool


class Translator:
    """The base frame is at the IMU, with the airframe's axes: x forward, y left and z up."""

    def __init__(self, names: Names) -> None:
        self.names = names
        self._odom = OdomFrame()
        self._reported: tuple[float, Status | None] = (-math.inf, None)

    @property
    def topics(self) -> dict[str, str]:
        tf = {"/tf": TF} if self.names.tf else {}
        return {self.names.odometry_topic: ODOMETRY, "/diagnostics": DIAGNOSTICS, **tf}

    def state(self, state: State) -> Iterator[Stamped]:
        """No pose is given that must not be flown on: a ROS message has no field that could say so."""
        names, t_s = self.names, state.t_s
        if state.status != self._reported[1] or t_s - self._reported[0] >= _DIAGNOSTICS_PERIOD_S:
            self._reported = t_s, state.status
            yield Stamped("/diagnostics", DIAGNOSTICS, t_s, _diagnostics(state))
        if state.status not in (Status.TRACKING, Status.COASTING) or not state.heading_ok:
            return
        map_R_imu, imu_R_base = (
            Rotation.from_quat(np.array(q)) for q in (state.quat_xyzw, state.tags_quat_xyzw)
        )
        map_R_base = map_R_imu * imu_R_base
        base_R_map = map_R_base.as_matrix().T
        attitude_cov = state.attitude_cov_rad2 + state.tags_sigma_rad**2 * np.eye(3)
        twist_cov = block_diag(
            base_R_map @ state.velocity_cov_m2_s2 @ base_R_map.T, _RATE_SIGMA_RAD_S**2 * np.eye(3)
        )
        twist = {
            "linear": _xyz(base_R_map @ state.velocity_m_s),
            "angular": _xyz(imu_R_base.as_matrix().T @ state.angular_rate_rad_s),
        }
        odometry = {
            "header": _header(t_s, names.map_frame),
            "child_frame_id": names.base_frame,
            "pose": {
                "pose": _pose(state.position_m, map_R_base.as_quat()),
                "covariance": block_diag(state.position_cov_m2, attitude_cov).ravel(),
            },
            "twist": {"twist": twist, "covariance": twist_cov.ravel()},
        }
        yield Stamped(names.odometry_topic, ODOMETRY, t_s, odometry)
        if names.tf:
            map_R_odom, odom_m = self._odom.advance(state, map_R_imu)
            transforms = [
                _transform(
                    t_s,
                    names.map_frame,
                    names.odom_frame,
                    state.position_m - map_R_odom.apply(odom_m),
                    map_R_odom,
                ),
                _transform(t_s, names.odom_frame, names.base_frame, odom_m, map_R_odom.inv() * map_R_base),
            ]
            yield Stamped("/tf", TF, t_s, {"transforms": transforms})

    def update(self, update: Update) -> Iterator[Stamped]:
        position_m, yaw_deg = (update.calibration.get(f"terminal_{key}") for key in ("position_m", "yaw_deg"))
        if (
            self.names.tf
            and update.state.heading_ok  # until then, the map's origin may still move
            and position_m is not None
            and np.isfinite([*np.ravel(position_m), yaw_deg or 0.0]).all()
        ):
            turn = Rotation.from_euler("z", yaw_deg or 0.0, degrees=True)
            terminal = _transform(update.t_s, self.names.map_frame, "marvel_terminal", position_m, turn)
            yield Stamped("/tf", TF, update.t_s, {"transforms": [terminal]})


def imu_messages(batch: ImuBatch) -> Iterator[Stamped]:
    no_attitude = {"orientation": _xyz([0, 0, 0, 1]), "orientation_covariance": -np.eye(9)[0]}
    unknown = dict.fromkeys(("angular_velocity_covariance", "linear_acceleration_covariance"), np.zeros(9))
    for t_s, rate, force in zip(batch.times_s, batch.gyro_rad_s, batch.accel_m_s2, strict=True):
        fields = {
            "angular_velocity": _xyz(rate),
            "linear_acceleration": _xyz(force),
            **no_attitude,
            **unknown,
        }
        yield Stamped("/marvel/imu", IMU, t_s, {"header": _header(t_s, "marvel_imu"), **fields})


def pressure_messages(batch: BaroBatch) -> Iterator[Stamped]:
    for t_s, pressure_pa in zip(batch.times_s, batch.pressure_pa, strict=True):
        fields = {"header": _header(t_s, "marvel_imu"), "fluid_pressure": pressure_pa, "variance": 0.0}
        yield Stamped("/marvel/pressure", PRESSURE, t_s, fields)


def range_messages(batch: RangefinderBatch) -> Iterator[Stamped]:
    limits = {"radiation_type": _INFRARED, "field_of_view": 0.0, "min_range": 0.0, "max_range": math.inf}
    for t_s, distance_m in zip(batch.times_s, batch.distance_m, strict=True):
        fields = {
            "header": _header(t_s, "marvel_rangefinder"),
            "range": distance_m,
            "variance": 0.0,
            **limits,
        }
        yield Stamped("/marvel/range", RANGE, t_s, fields)


def truth_messages(batch: TruthBatch) -> Iterator[Stamped]:
    for t_s, position_m, quat_xyzw in zip(batch.times_s, batch.position_m, batch.quat_xyzw, strict=True):
        fields = {"header": _header(t_s, "marvel_truth"), "pose": _pose(position_m, quat_xyzw)}
        yield Stamped("/marvel/truth", POSE, t_s, fields)


def _diagnostics(state: State) -> dict[str, Any]:
    sound = state.status == Status.TRACKING and state.height_ok and not state.detail
    values = {
        "status": state.status.value,
        "position_sigma_m": f"{math.sqrt(abs(np.trace(state.position_cov_m2))):.3f}",
        "height_ok": str(state.height_ok),
        "resets": str(state.resets),
        "heading_ok": str(state.heading_ok),
    }
    status = {
        "level": _OK if sound else _ERROR if state.status == Status.LOST else _WARN,
        "name": "marvel: estimator",
        "message": f"{state.status}: {state.detail}" if state.detail else state.status.value,
        "hardware_id": "marvel",
        "values": [{"key": key, "value": value} for key, value in values.items()],
    }
    return {"header": _header(state.t_s, ""), "status": [status]}


def _header(t_s: float, frame: str) -> dict[str, Any]:
    whole_s = math.floor(t_s)
    more_s, nanoseconds = divmod(round((t_s - whole_s) * 1e9), 10**9)
    return {"stamp": {"sec": whole_s + more_s, "nanosec": nanoseconds}, "frame_id": frame}


def _xyz(values: Any) -> dict[str, float]:
    """A vector, a point or a quaternion."""
    return dict(zip("xyzw", map(float, values), strict=False))


def _pose(position_m: np.ndarray, quat_xyzw: np.ndarray) -> dict[str, Any]:
    return {"position": _xyz(position_m), "orientation": _xyz(quat_xyzw)}


def _transform(t_s: float, parent: str, child: str, position_m: Any, turn: Rotation) -> dict[str, Any]:
    transform = {"translation": _xyz(position_m), "rotation": _xyz(turn.as_quat())}
    return {"header": _header(t_s, parent), "child_frame_id": child, "transform": transform}
