"""The paper's window: it takes each sweep's pose features as measurements with white noise."""

import numpy as np

from marvel.estimation.belief import ATTITUDE, Belief, Point
from marvel.estimation.paper.factors import LEVER, TERMINAL, TURN, predict_features
from marvel.estimation.paper.sensing import PoseSensing
from marvel.estimation.paper.statistics import MissStatistics
from marvel.estimation.rotations import exp
from marvel.estimation.sensors import Sensors
from marvel.estimation.tracker import Mount, Tracker
from marvel.estimation.window import Step
from marvel.messages import Fix
from marvel.rig import Rig

# Beyond the first a row's weight falls (Huber); beyond the second it is left out.
ROBUST_SIGMAS, GATE_SIGMAS = 1.5, 5.0
# A tracker is worth keeping while it has held the position this lately, and is this sure of its heading.
HELD_WITHIN_S, MAX_HEADING_SIGMA_RAD = 2.0, 0.4
# Multipath bends the measured path in the same way on every lap, which no white noise stands for.
# So the heading's uncertainty is stated this much larger than the window finds it.
HEADING_CAUTION = 1.3
# A heading that seemed this sure, and was then corrected by this much within this time, began far out.
# What the window has marginalised about it is wrong, so only a fresh start helps.
SURE_HEADING_RAD, MAX_CORRECTION_RAD, CORRECTION_MEMORY_S = 0.2, 0.4, 15.0
_HEADING = ATTITUDE.start + 2


class PaperTracker(Tracker):
    def __init__(
        self,
        rig: Rig,
        sensors: Sensors,
        sensing: PoseSensing,
        prior: Belief,
        imu_R_tags: np.ndarray,
        window: int,
    ) -> None:
        super().__init__(sensors, prior, 0, window)
        self._sensing, self._first_imu_R_tags = sensing, imu_R_tags
        self._tx_antenna_m = np.array(rig.terminal.tx_antenna_m)
        self._half_sweep_s = rig.sweep_s / 2
        self._misses = MissStatistics()
        self._held_s = -np.inf
        self._predicted, self._correction_rad = prior, 0.0

    @property
    def trouble(self) -> str:
        if abs(self._correction_rad) > MAX_CORRECTION_RAD:
            return "the heading has not settled"
        return "the radio and the IMU disagree" if self._misses.ran_off else ""

    def is_sound(self, now_s: float) -> bool:
        """Whether it only needs more motion, so that a fresh start would throw away what it has learnt."""
        sure = self.belief.sigma(ATTITUDE).max() < MAX_HEADING_SIGMA_RAD
        return bool(sure and now_s - self._held_s < HELD_WITHIN_S and not self.trouble)

    def unmodelled(self) -> np.ndarray:
        variances = super().unmodelled()
        variances[_HEADING] += (HEADING_CAUTION**2 - 1) * self.belief.cov[_HEADING, _HEADING]
        return variances

    def mount(self) -> Mount:
        vector, imu_T_tags = self.belief.point.vector, np.eye(4)
        imu_T_tags[:3, :3], imu_T_tags[:3, 3] = self._first_imu_R_tags @ exp(vector[TURN]), vector[LEVER]
        return Mount(imu_T_tags, *(float(np.linalg.norm(self.belief.sigma(part))) for part in (LEVER, TURN)))

    def calibration(self, origin_m: np.ndarray) -> dict[str, float | list[float]]:
        terminal_m = self.belief.point.vector[TERMINAL] - origin_m
        return {"terminal_position_m": terminal_m.tolist(), "terminal_yaw_deg": 0.0}

    def drift(self, dt_s: float, predicted: Point, fix: Fix | None) -> tuple[np.ndarray, np.ndarray]:
        return np.empty((0, 0)), np.empty((0, 0))

    def observe(self, step: Step, fix: Fix) -> bool:
        belief = step.belief
        self._follow_corrections(belief)
        place_m = belief.point.position_m - belief.point.vector[TERMINAL]
        features = self._sensing(fix, float(belief.point.velocity_m_s @ place_m / np.linalg.norm(place_m)))
        if features is None:
            return False
        gyro_rad_s = self.sensors.imu.mean_gyro(belief.t_s, self._half_sweep_s)
        known = self._first_imu_R_tags, self._tx_antenna_m, gyro_rad_s
        predicted, jacobian = predict_features(belief.point, *known)
        measured = np.r_[features.range_m, features.angle_rad, features.rotational_shift_rad_s]
        present, measured = np.isfinite(measured), np.where(np.isfinite(measured), measured, predicted)

        variances = np.diag(jacobian @ belief.cov @ jacobian.T)
        surprises = np.abs(predicted - measured) / np.sqrt(variances + self._misses.sigmas**2)
        used = present & (surprises < GATE_SIGMAS)
        weights = used / self._misses.sigmas / np.sqrt(np.maximum(surprises / ROBUST_SIGMAS, 1))
        self._misses.add(predicted - measured, present)

        def measure(point: Point) -> tuple[np.ndarray, np.ndarray]:
            values, by_state = predict_features(point, *known)
            return weights * (values - measured), weights[:, None] * by_state

        step.measurements.append(measure)
        held = bool(np.array_equal(used[:2], present[:2]))
        if held:
            self._held_s = belief.t_s
        return held

    def _follow_corrections(self, predicted: Belief) -> None:
        last, self._predicted = self._predicted, predicted
        self._correction_rad *= np.exp((last.t_s - predicted.t_s) / CORRECTION_MEMORY_S)
        if last.t_s == self.belief.t_s and last.sigma(_HEADING) < SURE_HEADING_RAD:
            turn = self.belief.point.rotation @ last.point.rotation.T
            self._correction_rad += float(np.arctan2(turn[1, 0], turn[0, 0]))
