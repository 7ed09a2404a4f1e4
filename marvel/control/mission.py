"""Turns states into setpoints: wait, take off, fly the plan, land; and hold or land when in doubt."""

import numpy as np
from scipy.spatial.transform import Rotation

from marvel.control.airframe import airframe_attitude, has_pose, heading_rad, knows_mount, tilt_rad
from marvel.control.messages import Action, Setpoint
from marvel.control.plan import Plan
from marvel.control.route import ACCEL_M_S2, Route
from marvel.messages import State, Status

# At rest means within these of one pose. The angle is less than a hand can keep to.
_REST_M = 0.5
_REST_RAD = np.radians(1.5)
_LEVEL_RAD = np.radians(10)
_TAKE_OFF_MOUNT_RAD = 0.1  # half of what flight needs, so that no flight begins at that limit
_ARRIVED_M = 0.3
_TAKE_OFF_S = 30.0  # for the autopilot to accept the pose, arm and start climbing
_SLOWEST_CLIMB_M_S = 0.3
_ASTRAY_M = 3.0
_LONGEST_STEP_S = 0.5


class Mission:
    """`phase` only ever moves on: WAIT, TAKE_OFF, FLY, LAND. `detail` says what is going on, and why."""

    def __init__(self, plan: Plan, arm: bool) -> None:
        self.phase = Action.WAIT
        self.detail = ""
        self.completed = False
        self._plan = plan
        self._arm = arm
        self._route = Route(plan.path_m(), plan.speed_m_s)
        self._rest: State | None = None  # the state with which the present rest began
        self._home_m = np.zeros(3)
        self._world_R_plan = Rotation.identity()
        self._last_s = self._tracked_s = self._take_off_by_s = 0.0
        self._frame_lost = False

    def step(self, state: State) -> Setpoint:
        step_s = min(max(state.t_s - self._last_s, 1e-3), _LONGEST_STEP_S)
        self._last_s = state.t_s
        # An estimator that initialises anew has a new world frame, in which the path means nothing.
        self._frame_lost |= self.phase != Action.WAIT and state.status == Status.INITIALISING
        usable = has_pose(state) and knows_mount(state) and not self._frame_lost
        tracking = usable and state.status == Status.TRACKING
        if tracking:
            self._tracked_s = state.t_s

        if self.phase == Action.WAIT:
            self._wait(state)
        elif self.phase != Action.LAND and (reason := self._reason_to_land(state, usable)):
            self.land(reason)

        if self.phase in (Action.WAIT, Action.LAND):
            return Setpoint(state.t_s, self.phase)
        if not usable:
            self.detail = "holding: there is no pose"
            self._route.halt()
            return Setpoint(state.t_s, Action.HOLD)
        return self._fly(state, step_s, tracking)

    def land(self, reason: str) -> None:
        self.phase = Action.LAND
        self.detail = f"landing: {reason}"

    def _wait(self, state: State) -> None:
        if lack := _lack(state):
            self._rest, self.detail = None, lack
            return
        if self._rest is None or _moved(self._rest, state):
            self._rest = state
        left_s = self._plan.wait_s - (state.t_s - self._rest.t_s)
        if not self._arm:
            self.detail = "will not take off without arm=true"
        elif left_s > 0:
            self.detail = f"take-off after {left_s:.0f} s more at rest: stand clear"
        else:
            self.phase = Action.TAKE_OFF
            self._home_m = state.position_m
            self._world_R_plan = Rotation.from_euler("z", heading_rad(airframe_attitude(state)))
            self._take_off_by_s = state.t_s + _TAKE_OFF_S + self._plan.height_m / _SLOWEST_CLIMB_M_S

    def _reason_to_land(self, state: State, usable: bool) -> str:
        if state.t_s - self._tracked_s > self._plan.hold_s:
            return f"no tracking for {self._plan.hold_s:g} s"
        if self.phase == Action.TAKE_OFF and state.t_s > self._take_off_by_s:
            return "the vehicle did not take off"
        if not usable:
            return ""
        position_m = self._in_plan_m(state)
        if np.hypot(*position_m[:2]) > self._plan.max_radius_m or position_m[2] > self._plan.max_height_m:
            return "the vehicle left the allowed area"
        error_m = position_m - self._route.position_m
        if np.linalg.norm(error_m if self.phase == Action.FLY else error_m[:2]) > _ASTRAY_M:
            return f"the vehicle is over {_ASTRAY_M:g} m from its setpoint"
        self.completed = self._route.finished
        return "the mission is complete" if self.completed else ""

    def _fly(self, state: State, step_s: float, tracking: bool) -> Setpoint:
        if self._in_plan_m(state)[2] > self._plan.height_m - _ARRIVED_M:
            self.phase = Action.FLY
        before_m_s = self._route.velocity_m_s
        if self.phase == Action.FLY:
            self._route.advance(step_s, brake=not tracking)
            self.detail = (
                f"flying the {self._plan.shape}" if tracking else "holding: the estimate is coasting"
            )
        else:
            self.detail = "taking off"
        accel_m_s2 = np.clip((self._route.velocity_m_s - before_m_s) / step_s, -ACCEL_M_S2, ACCEL_M_S2)
        return Setpoint(
            t_s=state.t_s,
            action=self.phase,
            position_m=self._home_m + self._world_R_plan.apply(self._route.position_m),
            velocity_m_s=self._world_R_plan.apply(self._route.velocity_m_s),
            accel_m_s2=self._world_R_plan.apply(accel_m_s2),
            yaw_rad=heading_rad(self._world_R_plan),
            height_m=float(self._route.position_m[2]),
        )

    def _in_plan_m(self, state: State) -> np.ndarray:
        return self._world_R_plan.apply(state.position_m - self._home_m, inverse=True)


def _lack(state: State) -> str:
    """What stands in the way of counting down to take-off, if anything."""
    if state.status != Status.TRACKING or not has_pose(state):
        return "waiting for tracking"
    if not knows_mount(state, _TAKE_OFF_MOUNT_RAD):
        return "turn and tilt the vehicle by hand, so that the IMU's mounting can be learnt"
    return "set the vehicle down, level" if tilt_rad(airframe_attitude(state)) > _LEVEL_RAD else ""


def _moved(before: State, now: State) -> bool:
    turned = Rotation.from_quat(before.quat_xyzw).inv() * Rotation.from_quat(now.quat_xyzw)
    return bool(
        np.linalg.norm(now.position_m - before.position_m) > _REST_M or turned.magnitude() > _REST_RAD
    )
