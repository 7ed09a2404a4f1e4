"""The update with one set of ranges."""

import numpy as np

from marvel.estimation.belief import GYRO_BIAS, POSITION, Belief, Point, linear
from marvel.estimation.forecast import quat_xyzw
from marvel.estimation.ranges import model
from marvel.estimation.ranges.anchors import OUTLIER_M, SLOTS, Slots, fix_a_point, locate, usable
from marvel.estimation.rotations import exp
from marvel.estimation.sensors import Sensors
from marvel.estimation.tracker import Mount, Tracker
from marvel.estimation.window import Step
from marvel.messages import Ranges

OFFSET_WALK_M_SQRT_S = 1e-3
# Reflections change with place far more than with time, so standing still does not average them away.
MULTIPATH_LENGTH_M, MULTIPATH_TIME_S = 1.0, 20.0
# Beyond the first a range's weight falls; beyond the second it is left out.
ROBUST_SIGMAS, GATE_SIGMAS = 1.5, 4.0
# Anchors that are ranged one after another count together if they answered within this time.
TOGETHER_S = 0.6
# With a position this unsure, a range is too far from linear to use.
MAX_LINEAR_SIGMA_M, REACQUIRED_SIGMA_M = 1.2, 1.0
# The estimate is not to be believed while these shares of the last so many ranges contradict it:
# half of a few, as after a blow to the IMU, or a third of many, as in a false minimum.
DISSENT_RANGES, MAX_DISSENT = np.array([12, 80]), np.array([0.5, 0.33])


class RangesTracker(Tracker):
    knows_height = True

    def __init__(
        self, sensors: Sensors, prior: Belief, window: int, frame: model.Frame, given: Mount | None
    ) -> None:
        """`given` is the extrinsic, if it was measured by hand. Ranges show its position alone."""
        super().__init__(sensors, prior, model.SLOW, window, arms=model.LEVER)
        self._frame, self._given = frame, given
        self._slots = Slots()
        self._dissent = np.zeros(len(MAX_DISSENT))

    @property
    def trouble(self) -> str:
        return "the ranges and the IMU disagree" if (self._dissent > MAX_DISSENT).any() else ""

    def mount(self) -> Mount:
        imu_T_tags = self._given.imu_T_tags.copy() if self._given else np.eye(4)
        imu_T_tags[:3, 3] = self.belief.point.vector[model.LEVER]
        sigma_m = float(self.belief.sigma(model.LEVER).max())
        return Mount(imu_T_tags, sigma_m, self._given.sigma_rad if self._given else np.pi)

    def calibration(self, origin_m: np.ndarray) -> dict[str, float | list[float]]:
        world_R_anchors = exp(model.tilt_rotvec(self.belief.point)) @ self._frame.level_R_anchors
        return {
            "anchors_position_m": (-world_R_anchors @ self._frame.centre_m - origin_m).tolist(),
            "anchors_quat_xyzw": quat_xyzw(world_R_anchors).tolist(),
            "time_offset_s": float(self.belief.point.vector[model.TIME_OFFSET]),
        }

    def drift(self, dt_s: float, predicted: Point, ranges: Ranges | None) -> tuple[np.ndarray, np.ndarray]:
        moved_m = np.linalg.norm(predicted.position_m - self.belief.point.position_m)
        kept = np.exp(-moved_m / MULTIPATH_LENGTH_M - dt_s / MULTIPATH_TIME_S)
        decay = np.outer([1.0, kept], np.ones(SLOTS))
        gained_m2 = [OFFSET_WALK_M_SQRT_S**2 * dt_s, model.MULTIPATH_SIGMA_M**2 * (1 - kept**2)]
        variance = np.outer(gained_m2, np.ones(SLOTS))
        # A slot that changes hands forgets its errors, which only a transition can do.
        for slot in self._slots.hear(ranges.t_s, *usable(ranges)) if ranges else []:
            decay[:, slot], variance[:, slot] = 0, (model.OFFSET_SIGMA_M**2, model.MULTIPATH_SIGMA_M**2)
        return np.diag(decay.ravel()), np.diag(variance.ravel())

    def observe(self, step: Step, ranges: Ranges) -> bool:
        slots = self._slots
        heard = np.flatnonzero(slots.heard_s == ranges.t_s)
        if not len(heard):
            return False
        recent = slots.heard_s > ranges.t_s - TOGETHER_S
        if step.belief.horizontal_sigma_m > MAX_LINEAR_SIGMA_M and fix_a_point(slots.anchors_m[recent]):
            self._reacquire(step, recent)
            return False
        slots.agreed_s[self._fuse(step, heard)] = ranges.t_s
        return fix_a_point(slots.anchors_m[slots.agreed_s > ranges.t_s - TOGETHER_S])

    def _fuse(self, step: Step, heard: np.ndarray) -> np.ndarray:
        """Returns the slots whose ranges were taken in."""
        belief = step.belief
        levelled_m, range_m = self._frame.levelled(self._slots.anchors_m[heard]), self._slots.range_m[heard]
        turn_rad_s = self.sensors.imu.mean_gyro(belief.t_s) - belief.point.vector[GYRO_BIAS]
        predicted_m, jacobian = model.predict_ranges(belief.point, levelled_m, heard, turn_rad_s)
        # A sphere curves away from its tangent plane, which matters where the position is unsure across it.
        sight, position_cov = jacobian[:, POSITION], belief.cov[POSITION, POSITION]
        across_m2 = np.trace(position_cov) - (sight @ position_cov * sight).sum(axis=1)
        sigma_m = np.hypot(model.WHITE_SIGMA_M, across_m2 / np.maximum(predicted_m, 0.5))
        spread_m = np.sqrt((jacobian @ belief.cov * jacobian).sum(axis=1) + sigma_m**2)
        surprises = np.abs(predicted_m - range_m) / spread_m
        sigma_m = np.hypot(sigma_m, spread_m * np.maximum(surprises - ROBUST_SIGMAS, 0))
        kept = surprises < GATE_SIGMAS
        self._note_dissent(~kept)
        if kept.any():
            rows = levelled_m[kept], heard[kept], turn_rad_s, range_m[kept], sigma_m[kept]
            step.measurements.append(model.ranges_measurement(*rows))
        return heard[kept]

    def _reacquire(self, step: Step, recent: np.ndarray) -> None:
        """Bring a position that has drifted far back near enough for the real model."""
        point, range_m = step.belief.point, self._slots.range_m[recent]
        anchors_m = self._frame.levelled(self._slots.anchors_m[recent]) @ exp(model.tilt_rotvec(point)).T
        place_m = locate(anchors_m, range_m, point.position_m)
        misses = np.abs(np.linalg.norm(place_m - anchors_m, axis=1) - range_m) > 2 * OUTLIER_M
        self._note_dissent(misses)
        if misses.mean() < MAX_DISSENT.min():
            rows = np.eye(3, model.SIZE, POSITION.start)
            step.measurements.append(linear(rows, place_m, REACQUIRED_SIGMA_M))

    def _note_dissent(self, contradicts: np.ndarray) -> None:
        self._dissent += (contradicts.sum() - len(contradicts) * self._dissent) / DISSENT_RANGES
