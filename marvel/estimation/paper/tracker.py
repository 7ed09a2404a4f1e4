"""The paper's window: it takes each sweep's pose features as measurements with white noise."""

import numpy as np

from marvel.estimation.belief import Belief, Point
from marvel.estimation.paper.factors import LEVER, TERMINAL, TURN, predict_features
from marvel.estimation.paper.sensing import PoseSensing
from marvel.estimation.rotations import exp
from marvel.estimation.sensors import Sensors
from marvel.estimation.tracker import Mount, Tracker
from marvel.estimation.window import Step
from marvel.messages import Fix
from marvel.rig import Rig

# Of range [m], angle [rad] and the two rotational shifts [rad/s].
FIRST_SCATTER = np.array([0.5, 0.03, 0.15, 0.15])
LEAST_SCATTER = np.array([0.2, 0.007, 0.05, 0.05])
# Multipath lasts for several sweeps, so each is worth less than its scatter suggests.
INFLATION = np.array([1.5, 1.5, 2.0, 2.0])
SCATTER_SMOOTHING = 0.02
# Beyond the first a row's weight falls (Huber); beyond the second it is left out.
ROBUST_SIGMAS, GATE_SIGMAS = 1.5, 5.0
# The estimate has run off when the residuals' running mean is this many times their scatter.
MAX_RUNNING_MISS = 3.0
MISS_SMOOTHING = 0.1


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
        self._scatter = FIRST_SCATTER.copy()
        self._running_miss = np.zeros(len(FIRST_SCATTER))

    @property
    def trouble(self) -> str:
        ran_off = np.any(np.abs(self._running_miss[:2]) > MAX_RUNNING_MISS * self._scatter[:2])
        return "the radio and the IMU disagree" if ran_off else ""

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
        place_m = belief.point.position_m - belief.point.vector[TERMINAL]
        features = self._sensing(fix, float(belief.point.velocity_m_s @ place_m / np.linalg.norm(place_m)))
        if features is None:
            return False
        gyro_rad_s = self.sensors.imu.mean_gyro(belief.t_s, self._half_sweep_s)
        known = self._first_imu_R_tags, self._tx_antenna_m, gyro_rad_s
        predicted, jacobian = predict_features(belief.point, *known)
        measured = np.r_[features.range_m, features.angle_rad, features.rotational_shift_rad_s]
        present, measured = np.isfinite(measured), np.where(np.isfinite(measured), measured, predicted)

        sigmas = INFLATION * self._scatter
        surprises = np.abs(predicted - measured) / np.sqrt(
            np.diag(jacobian @ belief.cov @ jacobian.T) + sigmas**2
        )
        used = present & (surprises < GATE_SIGMAS)
        weights = used / sigmas / np.sqrt(np.maximum(surprises / ROBUST_SIGMAS, 1))
        self._learn(predicted - measured, present)

        def measure(point: Point) -> tuple[np.ndarray, np.ndarray]:
            values, by_state = predict_features(point, *known)
            return weights * (values - measured), weights[:, None] * by_state

        step.measurements.append(measure)
        return bool(np.array_equal(used[:2], present[:2]))

    def _learn(self, misses: np.ndarray, present: np.ndarray) -> None:
        """The paper takes the features' covariance from their statistics; here those are kept running."""
        self._running_miss += MISS_SMOOTHING * (misses - self._running_miss)
        squares = np.minimum((misses - self._running_miss) ** 2, (3 * self._scatter) ** 2)
        variance = self._scatter**2 + present * SCATTER_SMOOTHING * (squares - self._scatter**2)
        self._scatter = np.maximum(np.sqrt(variance), LEAST_SCATTER)
