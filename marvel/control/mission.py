"""Turns states into setpoints: wait, take off, fly the plan, land; and hold or land when in doubt."""

import math

import numpy as np

from marvel.control.airframe import about_z, airframe_attitude, has_pose, heading_rad, knows_mount
from marvel.control.messages import Action, Clearance, Phase, Setpoint
from marvel.control.plan import Plan
from marvel.control.preflight import lack
from marvel.control.rest import Rest
from marvel.control.route import ACCEL_M_S2, Route
from marvel.messages import State, Status

RESTARTED = "the mission was restarted, and has forgotten its path"

_ARRIVED_M = 0.3
_TAKE_OFF_S = 30.0  # for the autopilot to accept the pose, arm and start climbing
_SLOWEST_CLIMB_M_S = 0.3
_ASTRAY_M = 3.0
_LONGEST_STEP_S = 0.5
# A rebuilt estimate is in the same world frame if it is this near to where the vehicle came to a stop.
_SAME_FRAME_M = 2.0
_SAME_FRAME_RAD = math.radians(20)
_BRAKING_S = 1.0


class Mission:
    """`phase` only ever moves on: WAIT, TAKE_OFF, FLY, LAND. `detail` says what is going on, and why.

    A mission that `awaits_clearance` begins when it is cleared. Any other needs `arm`, and counts down.
    """

    def __init__(self, plan: Plan, arm: bool, awaits_clearance: bool = False) -> None:
        self.phase = Action.WAIT
        self.detail = ""
        self.completed = False
        self.failure = ""
        self._plan = plan
        self._countdown_s = plan.wait_s if arm else None
        self._awaits_clearance = awaits_clearance
        self._cleared = False
        self._route = Route(plan.path_m(), plan.speed_m_s)
        self._rest = Rest()
        self._home_m = np.zeros(3)
        self._world_R_plan = np.eye(3)
        self._last_s = self._tracked_s = self._take_off_by_s = 0.0
        self._posed: State | None = None  # the last state that could be flown on
        self._initialised_anew = False

    def step(self, state: State) -> Setpoint:
        step_s = min(max(state.t_s - self._last_s, 1e-3), _LONGEST_STEP_S)
        self._last_s = state.t_s
        usable = has_pose(state) and knows_mount(state)
        tracking = usable and state.status == Status.TRACKING
        if tracking:
            self._tracked_s = state.t_s

        if self.phase == Action.WAIT:
            self._wait(state)
        elif self.phase != Action.LAND and (reason := self._reason_to_land(state, usable)):
            self.give_up(reason)
        elif self.phase != Action.LAND and usable and self._route.finished:
            self.complete()
        if usable:
            self._posed = state
        self._initialised_anew = not usable and (
            self._initialised_anew or state.status == Status.INITIALISING
        )

        if self.phase in (Action.WAIT, Action.LAND):
            return Setpoint(
                state.t_s, self.phase, countdown_s=self._countdown_s, failure=self.failure, state=state
            )
        if not usable:
            self.detail = "holding: there is no pose"
            self._route.halt()
            return Setpoint(state.t_s, Action.HOLD, state=state)
        return self._fly(state, step_s, tracking)

    def hear(self, clearance: Clearance) -> None:
        self._cleared = clearance.phase == Phase.ARMING
        if self.phase == Action.LAND:
            return
        if clearance.phase in (Phase.LANDING, Phase.RELEASED, Phase.OVER):
            self._end(f"called off: {clearance.detail}")
        elif self.phase == Action.WAIT and clearance.phase in (Phase.TAKING_OFF, Phase.FLYING):
            self.give_up(RESTARTED)

    def complete(self) -> None:
        self.completed = True
        self._end("landing: the mission is complete")

    def give_up(self, reason: str) -> None:
        self.failure = reason
        self._end(f"landing: {reason}")

    def _end(self, detail: str) -> None:
        self.phase, self.detail = Action.LAND, detail

    def _wait(self, state: State) -> None:
        self._rest.observe(state)
        if lacking := lack(state):
            self._rest.forget()
            self.detail = lacking
        elif self._cleared:
            self._begin(state)
        elif self._awaits_clearance:
            self.detail = "waiting for clearance"
        elif self._countdown_s is None:
            self.detail = "will not take off without arm=true"
        elif (left_s := self._countdown_s - self._rest.duration_s) > 0:
            self.detail = f"take-off after {left_s:.0f} s more at rest: stand clear"
        else:
            self._begin(state)

    def _begin(self, state: State) -> None:
        self.phase = Action.TAKE_OFF
        self._home_m = state.position_m
        self._world_R_plan = about_z(heading_rad(airframe_attitude(state)))
        self._take_off_by_s = state.t_s + _TAKE_OFF_S + self._plan.height_m / _SLOWEST_CLIMB_M_S

    def _reason_to_land(self, state: State, usable: bool) -> str:
        if state.t_s - self._tracked_s > self._plan.hold_s:
            return f"no tracking for {self._plan.hold_s:g} s"
        if self.phase == Action.TAKE_OFF and state.t_s > self._take_off_by_s:
            return "the vehicle did not take off"
        if not usable:
            return ""
        if self._frame_has_moved(state):
            return "the estimate was rebuilt in another place"
        position_m = self._in_plan_m(state)
        if np.hypot(*position_m[:2]) > self._plan.max_radius_m or position_m[2] > self._plan.max_height_m:
            return "the vehicle left the allowed area"
        error_m = position_m - self._route.position_m
        if np.linalg.norm(error_m if self.phase == Action.FLY else error_m[:2]) > _ASTRAY_M:
            return f"the vehicle is over {_ASTRAY_M:g} m from its setpoint"
        return ""

    def _frame_has_moved(self, state: State) -> bool:
        before = self._posed
        if before is None or not (self._initialised_anew or state.resets != before.resets):
            return False
        stopped_m = before.position_m + before.velocity_m_s * min(state.t_s - before.t_s, _BRAKING_S)
        turned_rad = heading_rad(airframe_attitude(state)) - heading_rad(airframe_attitude(before))
        return bool(
            np.linalg.norm(state.position_m - stopped_m) > _SAME_FRAME_M
            or abs(math.remainder(turned_rad, math.tau)) > _SAME_FRAME_RAD
        )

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
            position_m=self._home_m + self._world_R_plan @ self._route.position_m,
            velocity_m_s=self._world_R_plan @ self._route.velocity_m_s,
            accel_m_s2=self._world_R_plan @ accel_m_s2,
            yaw_rad=heading_rad(self._world_R_plan),
            height_m=float(self._route.position_m[2]),
            room_m=self._plan.room_m(self._route.position_m, self._route.velocity_m_s),
            countdown_s=self._countdown_s,
            state=state,
        )

    def _in_plan_m(self, state: State) -> np.ndarray:
        return self._world_R_plan.T @ (state.position_m - self._home_m)
