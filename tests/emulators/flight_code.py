"""How ArduCopter and PX4 fly: their estimate, modes and failsafes, with the habits that can hurt.

It shares no code with Marvel. Its own frame is east, north and up.
"""

import math

import numpy as np

from tests.emulators.airframe import Sticks, about_z

_DEAD_RECKONING_S = 7.0
_FAILSAFE_PAUSE_S = 4.0  # of ArduCopter, before it descends
_SPOOL_UP_S = 1.0
_LANDING_M_S = 0.5


class FlightCode:
    """Modes are `manual` (the pilot hovers), `steered`, `land` and `return`."""

    def __init__(self, kind, parameters, body, clock):
        self.kind, self.parameters, self.body, self.clock = kind, parameters, body, clock
        self.safety_on = False  # the button on the board has not been pressed
        self.on_mode_change = lambda: None
        self.events = []  # time, who, and what
        self.power_on()

    def power_on(self):
        self.armed = self.flying = self.taking_off = False
        self.mode = "manual"
        self.position_m, self.velocity_m_s = np.array([40.0, 30.0, 0.0]), np.zeros(3)  # as if from GPS
        self.datum_m = 0.0  # how far its zero of height is above the pose's
        self.companion_s = None
        self._turn_rad = 0.0  # from the true frame to its own
        self._pose_s = self._target_s = self._streaming_since_s = -math.inf
        self._frame, self._frame_changed = None, False
        self._target = None  # position or None, velocity, acceleration, yaw or None
        self._held_m = None
        self._wind_m_s2 = np.zeros(2)
        self._since_s = self._idle_since_s = self._descend_s = self._stepped_s = self.clock()
        self._lost_companion = False

    @property
    def yaw_rad(self):
        return self.body.yaw_rad + self._turn_rad

    @property
    def has_position(self):
        return not self._takes_pose() or self.clock() - self._pose_s < _DEAD_RECKONING_S

    @property
    def why_not_arm(self):
        if self.safety_on:
            return "Hardware safety switch"
        return "VisOdom: not healthy" if self._takes_pose() and self.clock() - self._pose_s > 1 else ""

    def take_pose(self, frame, position_m, velocity_m_s, yaw_rad, quality):
        if self.kind == "px4":
            self._frame_changed |= self._frame not in (None, frame)
            self._frame = frame
        if not self._takes_pose() or self._frame_changed or quality < 2:
            return
        if self.kind == "px4" or frame == 20:
            stem = "EKF2_EV_POS" if self.kind == "px4" else "VISO_POS"
            lever_m = np.array([self.parameters[f"{stem}_{axis}"] for axis in "XYZ"]) * (1, -1, -1)
            self.position_m = position_m - about_z(yaw_rad) @ lever_m - (0, 0, self.datum_m)
            self.velocity_m_s = velocity_m_s
            self._turn_rad, self._pose_s = yaw_rad - self.body.yaw_rad, self.clock()

    def take_target(self, position_m, velocity_m_s, accel_m_s2, yaw_rad):
        if self.kind == "ardupilot" and self.mode != "steered":
            return
        if self.clock() - self._target_s > 0.5:
            self._streaming_since_s = self.clock()
        self._target, self._target_s = [position_m, velocity_m_s, accel_m_s2, yaw_rad], self.clock()
        self.taking_off = False  # any setpoint ends ArduCopter's take-off

    def set_mode(self, mode, who):
        streamed = self.clock() - self._target_s < 0.5 and self._target_s - self._streaming_since_s >= 1
        if mode == "steered" and self.kind == "px4" and not streamed:
            return False
        self.events.append((self.clock(), who, mode))
        if mode != self.mode:
            self.mode, self._held_m, self.taking_off = mode, None, False
            self._descend_s = self.clock() + _FAILSAFE_PAUSE_S * (who == "failsafe" and self.kind != "px4")
            self._target = self._target if self.kind == "px4" else None
            self.on_mode_change()
        return True

    def arm(self, who):
        if not self.armed and not self.why_not_arm:
            self.events.append((self.clock(), who, "arm"))
            self.armed, self._idle_since_s = True, self.clock()
        return self.armed

    def disarm(self, who):
        if self.armed and not self.flying:
            self.events.append((self.clock(), who, "disarm"))
            self.armed = self.taking_off = False
        return not self.armed

    def take_off(self, height_m):
        if not self.armed or self.flying or self.mode != "steered" or self.kind == "px4":
            return False
        self.events.append((self.clock(), "marvel", "take off"))
        self.taking_off, self._since_s = True, self.clock()
        self._target, self._held_m = None, self.position_m + np.array([0, 0, height_m])
        return True

    def step(self):
        step_s, self._stepped_s = self.clock() - self._stepped_s, self.clock()
        if self.clock() - self._pose_s > 0.1:
            self.velocity_m_s = about_z(self._turn_rad) @ self.body.velocity_m_s
            self.position_m = self.position_m + self.velocity_m_s * step_s
        if self.armed:
            self._watch()
        sticks = self._sticks(step_s) if self.armed else None
        if sticks and not self.flying and sticks.climb_m_s > 0.1:
            self.flying = True
            self.events.append((self.clock(), "aircraft", "lift off"))
        elif sticks and self.flying and sticks.climb_m_s <= 0 and self.body.on_ground:
            self.flying, self._idle_since_s = False, self.clock()
        self.body.sticks = sticks

    def _takes_pose(self):
        return bool(self.parameters["EKF2_EV_CTRL" if self.kind == "px4" else "VISO_TYPE"])

    def _watch(self):
        now_s, values = self.clock(), self.parameters
        if not self.flying and now_s - self._idle_since_s > (1 if self.mode == "land" else 10):
            self.disarm("autopilot")
        elif self.mode == "steered" and not self.has_position:
            self.set_mode("land", "failsafe")
        elif self.kind == "px4":
            if self.mode == "steered" and now_s - self._target_s > values["COM_OF_LOSS_T"]:
                self.set_mode("land" if values["COM_OBL_RC_ACT"] == 4 else "manual", "failsafe")
        elif values["FS_GCS_ENABLE"] and self.companion_s is not None:
            was_lost, self._lost_companion = (
                self._lost_companion,
                now_s - self.companion_s > values["FS_GCS_TIMEOUT"],
            )
            if self._lost_companion and not was_lost and self.mode == "steered":
                self.set_mode("land", "failsafe")

    def _sticks(self, step_s):
        now_s = self.clock()
        if self._held_m is None:
            self._held_m = self.position_m + self.velocity_m_s * (0.5, 0.5, 0)
        position_m, velocity_m_s, accel_m_s2, yaw_rad = self._held_m, np.zeros(3), np.zeros(3), None
        if self.mode == "steered" and self._target:
            position_m, velocity_m_s, accel_m_s2, yaw_rad = self._follow_target(step_s)
        wanted_m_s = velocity_m_s + np.clip(position_m - self.position_m, -2, 2)
        if self.mode == "land" and now_s >= self._descend_s:
            wanted_m_s[2] = -_LANDING_M_S
        if not self.flying:
            spooled = self.taking_off and now_s - self._since_s > _SPOOL_UP_S
            if not (spooled or (self.kind == "px4" and self.mode == "steered")):
                return Sticks()
        elif self.taking_off and abs(self._held_m[2] - self.position_m[2]) < 0.1:
            self.taking_off = False
        error_m_s = (wanted_m_s - self.velocity_m_s)[:2]
        self._wind_m_s2 = np.clip(self._wind_m_s2 + 0.5 * error_m_s * step_s * self.flying, -2, 2)
        level_m_s2 = np.clip(accel_m_s2[:2] + 2.5 * error_m_s + self._wind_m_s2, -4, 4) * self.has_position
        turn_rad = 0.0 if yaw_rad is None else math.remainder(yaw_rad - self.yaw_rad, math.tau)
        return Sticks(*about_z(-self.yaw_rad)[:2, :2] @ level_m_s2, wanted_m_s[2], turn_rad)

    def _follow_target(self, step_s):
        target = self._target
        if self.kind == "ardupilot":  # it carries a target forward until GUID_TIMEOUT
            if self.clock() - self._target_s > self.parameters["GUID_TIMEOUT"]:
                target[1:3] = np.zeros((2, 3))
            target[1] = target[1] + target[2] * step_s
            target[0] = None if target[0] is None else target[0] + target[1] * step_s
        if target[0] is not None:
            self._held_m = None
        return [self._held_m if target[0] is None else target[0], *target[1:]]
