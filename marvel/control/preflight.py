"""The checks before take-off that every kind of aircraft shares."""

import math
from dataclasses import dataclass

import numpy as np

from marvel.control.airframe import airframe_attitude, has_pose, knows_mount, matrix, tilt_rad
from marvel.control.freshness import StreamAge
from marvel.control.nose import Nose
from marvel.control.rest import Rest
from marvel.messages import State, Status
from marvel.rig import Rig

CHECKS = ("height_source", "height", "nose")

_LEVEL_RAD = math.radians(10)
_TAKE_OFF_MOUNT_RAD = 0.1  # half of what flight needs, so that no flight begins at that limit
_NOSE_RAD = math.radians(15)
_HEIGHT_SIGMA_M = 0.5
_STALE_S = 0.5
_VERTICAL_BASELINE_M = 0.05


@dataclass(frozen=True)
class Finding:
    """One check's verdict. A user waives it by its name."""

    name: str
    ok: bool
    detail: str
    pending: bool = False  # not ok merely because it cannot be judged yet

    def __str__(self) -> str:
        return f"{self.name} {self.detail}"


class Preflight:
    """Judges the estimate, and the aircraft's rest."""

    def __init__(self) -> None:
        self.rest = Rest()
        self._nose = Nose()
        self._age = StreamAge(in_flight=True)
        self._state: State | None = None

    def observe(self, state: State, now_s: float) -> None:
        self._age.observe(state.t_s, now_s)
        self._state = state
        self.rest.observe(state)
        if has_pose(state):
            self._nose.observe_imu(now_s - self._age.age_s(now_s), state.angular_rate_rad_s)

    def observe_gyro(self, t_s: float, rate_rad_s: np.ndarray) -> None:
        """About the aircraft's own forward, left and up."""
        self.rest.observe_gyro(rate_rad_s)
        self._nose.observe_gyro(t_s, rate_rad_s)

    def pose(self, now_s: float) -> State | None:
        """The newest state, if it is fresh and may be flown on."""
        state = self._state
        return state if state and self._age.age_s(now_s) <= _STALE_S and has_pose(state) else None

    def findings(self, now_s: float) -> list[Finding]:
        state = self.pose(now_s)
        lacking = lack(state) if state else "waiting for tracking"
        if state is None or lacking:
            return [Finding("pose", False, f"is lacking: {lacking}", pending=True)]
        return [self._judge_nose(state), _judge_height(state)]

    def _judge_nose(self, state: State) -> Finding:
        angle_rad = self._nose.angle_rad(matrix(state.tags_quat_xyzw))
        if angle_rad is None:
            return Finding("nose", False, "is not yet compared: rock the aircraft by hand", pending=True)
        if math.isnan(angle_rad):
            return Finding("nose", False, "cannot be found: the IMU does not turn with the aircraft's gyro")
        side = "left" if angle_rad > 0 else "right"
        detail = f"of the tags is {abs(math.degrees(angle_rad)):.0f} deg {side} of the aircraft's"
        if abs(angle_rad) > _NOSE_RAD:
            return Finding("nose", False, f"{detail}: give the tags' true places in the rig")
        return Finding("nose", True, detail)


def lack(state: State) -> str:
    """What the estimate lacks for a take-off, if anything."""
    if state.status != Status.TRACKING or not has_pose(state):
        return "waiting for tracking"
    if not knows_mount(state, _TAKE_OFF_MOUNT_RAD):
        return "turn and tilt the vehicle by hand, so that the IMU's mounting can be learnt"
    return "set the vehicle down, level" if tilt_rad(airframe_attitude(state)) > _LEVEL_RAD else ""


def judge_height_source(rig: Rig, has_rangefinder: bool) -> Finding:
    """No reading on the ground shows what the rotors will do to a barometer, so the user must say."""
    if has_rangefinder:
        return Finding("height_source", True, "is a rangefinder")
    if np.ptp(np.array(rig.terminal.rx_antennas_m)[:, 2]) > _VERTICAL_BASELINE_M:
        return Finding("height_source", True, "is the terminal's antennas")
    if rig.barometer.shielded:
        return Finding("height_source", True, "is a shielded barometer")
    cure = "add a rangefinder, or shield it and set barometer.shielded in the rig"
    return Finding("height_source", False, f"is a bare barometer, which rotors upset by metres: {cure}")


def _judge_height(state: State) -> Finding:
    if not state.height_ok:
        return Finding("height", False, f"is not fit to fly on: {state.detail}")
    sigma_m = math.sqrt(state.position_cov_m2[2, 2])
    return Finding(
        "height", sigma_m <= _HEIGHT_SIGMA_M, f"is known to {sigma_m:.1f} m, of {_HEIGHT_SIGMA_M} allowed"
    )
