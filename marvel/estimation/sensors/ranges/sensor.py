"""Ranges to anchors as a sensor. It may be the one that starts the estimate, or join one that runs."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from marvel.estimation.innovation import FailureRate
from marvel.estimation.parameters import RangesParameters
from marvel.estimation.rotations import exp, quat_xyzw
from marvel.estimation.sensors.ranges.anchors import SLOTS, Slots, fix_a_point, locate, usable
from marvel.estimation.sensors.ranges.model import Frame, Places, RangeRows
from marvel.estimation.sensors.sensor import Mount, Radio
from marvel.estimation.state import GYRO_BIAS, POSITION, Belief, Point
from marvel.estimation.step import Step, linear
from marvel.messages import Ranges

# A few ranges show a blow to the IMU, and many a false minimum.
_FEW, _MANY = 12, 80
_NEAREST_M = 0.5


@dataclass
class _Memory:
    slots: Slots = field(default_factory=Slots)
    frame: Frame = field(default_factory=Frame)
    has_frame: bool = False
    lately: FailureRate = field(default_factory=FailureRate)
    for_long: FailureRate = field(default_factory=FailureRate)


class RangesSensor(Radio):
    params: RangesParameters
    # Beside another radio, this finds where the anchors are in that one's frame.
    find_frame: Callable[[Step, Ranges], Frame | None] | None = None

    def setup(self) -> None:
        params, self.memory = self.params, _Memory()
        self._leads = self.suite.settings.method == "ranges"
        # Where they lead, the anchors are the frame, but for its tilt.
        free = np.array([1.0, 1.0, not self._leads])
        self.places = Places(
            self.declare("offsets_m", [params.offset_m] * SLOTS, walk=params.offset_walk_m_sqrt_s),
            self.declare("multipath_m", [params.multipath_m] * SLOTS, parameters=("multipath_m",) * SLOTS),
            self.declare("lever_m", [params.lever_arm_m] * 3, lasting=True),
            self.declare("turn_rad", params.frame_sigma_rad * free, lasting=self._leads),
            self.declare("shift_m", [params.linear_m * free[2]] * 3, lasting=self._leads),
            self.declare("time_offset_s", params.time_offset_s, lasting=True),
        )

    def place_anchors(self, frame: Frame) -> None:
        self.memory.frame, self.memory.has_frame = frame, True

    def world_R_anchors(self, point: Point) -> np.ndarray:
        return exp(point[self.places.turn]) @ self.memory.frame.world_R_anchors

    def in_world(self, point: Point, places_m: np.ndarray) -> np.ndarray:
        """From the anchors' frame to that of the states."""
        frame = self.memory.frame
        turned_m = (places_m - frame.centre_m) @ self.world_R_anchors(point).T
        return turned_m + frame.world_centre_m + point[self.places.shift]

    def inherit(self, memory: _Memory) -> None:
        # Beside another radio, a wrong frame may be what broke the estimate, so it is found again.
        if self._leads:
            self.place_anchors(memory.frame)

    def predict(self, step: Step, ranges: Ranges | None) -> None:
        params, places = self.params, self.places
        # Reflections change with place far more than with time, so standing still does not average them away.
        moved_m = np.linalg.norm(step.carried.position_m - step.before.point.position_m)
        kept = np.exp(-moved_m / params.multipath_length_m - step.dt_s / params.multipath_time_s)
        step.decay(places.multipath, kept, params.multipath_m**2 * (1 - kept**2))
        for slot in self.memory.slots.hear(step.t_s, *usable(ranges)) if ranges else []:
            for place, sigma_m in ((places.offsets, params.offset_m), (places.multipath, params.multipath_m)):
                step.reset(slice(place.start + slot, place.start + slot + 1), 0.0, sigma_m)

    def observe(self, step: Step, ranges: Ranges | None) -> bool:
        memory, slots = self.memory, self.memory.slots
        heard = np.flatnonzero(slots.heard_s == step.t_s)
        if ranges is None or not len(heard):
            return False
        if not memory.has_frame:
            if frame := self.find_frame and self.find_frame(step, ranges):
                self.place_anchors(frame)
            return False
        recent = slots.heard_s > step.t_s - self.params.together_s
        unsure = np.hypot(*self._position_cov_m2(step.predicted).diagonal()[:2] ** 0.5) > self.params.linear_m
        if self._leads and unsure and fix_a_point(slots.anchors_m[recent]):
            self._reacquire(step, recent)
            return False
        slots.agreed_s[self._fuse(step, heard)] = step.t_s
        return fix_a_point(slots.anchors_m[slots.agreed_s > step.t_s - self.params.together_s])

    def trouble(self, belief: Belief) -> str:
        doubted = self.memory.lately.too_high or self.memory.for_long.too_high
        return "the ranges and the IMU disagree" if doubted else ""

    def advice(self, belief: Belief) -> str:
        waiting = not self.memory.has_frame and np.isfinite(self.memory.slots.heard_s).any()
        return "the ranges are not used yet: fly a loop that rises and falls" if waiting else ""

    def mount(self, belief: Belief) -> Mount:
        """Ranges show the antenna's place alone. The airframe's attitude is the rig's, if it gives one."""
        rig, imu_T_tags = self.suite.rig, np.eye(4)
        imu_T_tags[:3, 3] = belief.point[self.places.lever]
        if rig.extrinsic:
            imu_T_tags[:3, :3] = Rotation.from_quat(rig.extrinsic.quat_xyzw).as_matrix()
        sigma_rad = np.radians(rig.extrinsic_sigma.angle_deg) if rig.extrinsic else np.pi
        return Mount(imu_T_tags, float(belief.sigma(self.places.lever).max()), float(sigma_rad))

    def calibration(self, belief: Belief, origin_m: np.ndarray) -> dict[str, float | list[float]]:
        if not self.memory.has_frame:
            return {}
        offset_key = "time_offset_s" if self._leads else "ranges_time_offset_s"
        return {
            "anchors_position_m": (self.in_world(belief.point, np.zeros(3)) - origin_m).tolist(),
            "anchors_quat_xyzw": quat_xyzw(self.world_R_anchors(belief.point)).tolist(),
            offset_key: float(belief.point[self.places.time_offset][0]),
        }

    def _position_cov_m2(self, belief: Belief) -> np.ndarray:
        """Of the position among the anchors."""
        shift, cross = self.places.shift, belief.cov[POSITION, self.places.shift]
        return belief.cov[POSITION, POSITION] + belief.cov[shift, shift] - cross - cross.T

    def _fuse(self, step: Step, heard: np.ndarray) -> np.ndarray:
        """Returns the slots whose ranges were taken in."""
        belief, slots = step.predicted, self.memory.slots
        turn_rad_s = self.suite.imu.mean_gyro(belief.t_s) - belief.point[GYRO_BIAS]
        range_m = slots.range_m[heard]
        rows = RangeRows(self.places, self.memory.frame, slots.anchors_m[heard], heard, turn_rad_s, range_m)
        misses_m, jacobian = rows(belief.point)
        # A sphere curves away from its tangent plane, which matters where the position is unsure across it.
        sight, cov_m2 = jacobian[:, POSITION], self._position_cov_m2(belief)
        across_m2 = np.trace(cov_m2) - (sight @ cov_m2 * sight).sum(axis=1)
        sigma_m = np.hypot(self.params.noise_m, across_m2 / np.maximum(range_m + misses_m, _NEAREST_M))
        names = [f"{self.name}.noise_m"] * len(heard)
        kept = step.add(rows, sigma_m, self.params, names, (misses_m, jacobian)) < self.params.gate_sigmas
        self._count(~kept)
        return heard[kept]

    def _reacquire(self, step: Step, recent: np.ndarray) -> None:
        """Bring a position that has drifted far back near enough for the real model."""
        params, point, range_m = self.params, step.predicted.point, self.memory.slots.range_m[recent]
        anchors_m = self.in_world(point, self.memory.slots.anchors_m[recent])
        place_m = locate(anchors_m, range_m, point.position_m, params.outlier_m)
        failed = np.abs(np.linalg.norm(place_m - anchors_m, axis=1) - range_m) > 2 * params.outlier_m
        self._count(failed)
        if failed.mean() < params.doubt_share_of_80:
            step.add(linear(step.rows(POSITION), place_m), 0.8 * params.linear_m)

    def _count(self, failed: np.ndarray) -> None:
        few, many = self.params.doubt_share_of_12, self.params.doubt_share_of_80
        self.memory.lately.add(failed.mean(), len(failed) / _FEW, few, few)
        self.memory.for_long.add(failed.mean(), len(failed) / _MANY, many, many)
