"""The paper's sensor: it takes each sweep's pose features as measurements with white noise."""

from dataclasses import dataclass, field

import numpy as np

from marvel.estimation.paper.factors import Places, predict_features
from marvel.estimation.paper.sensing import PoseSensing
from marvel.estimation.paper.statistics import MissStatistics
from marvel.estimation.parameters import Gated
from marvel.estimation.rotations import exp
from marvel.estimation.sensors.sensor import DISAGREE, Context, Mount, Radio
from marvel.estimation.state import HEADING, Belief, Point
from marvel.estimation.step import Step
from marvel.messages import Fix

GATE = Gated(robust_sigmas=1.5, gate_sigmas=5.0)
# A heading that seemed this sure, and was then corrected by this much within this time, began far out.
# What the window has marginalised about it is wrong, so only a fresh start helps.
SURE_HEADING_RAD, MAX_CORRECTION_RAD, CORRECTION_MEMORY_S = 0.2, 0.4, 15.0


@dataclass
class _Memory:
    first_imu_R_tags: np.ndarray = field(default_factory=lambda: np.eye(3))
    misses: MissStatistics = field(default_factory=MissStatistics)
    sure_rotation: np.ndarray | None = None  # as predicted for the last step, if its heading seemed sure
    correction_rad: float = 0.0


class PaperSensor(Radio):
    # Multipath bends the measured path in the same way on every lap, which no white noise stands for.
    heading_caution = 1.3

    def __init__(self, name: str, params: None, context: Context, sensing: PoseSensing) -> None:
        super().__init__(name, GATE, context)
        self._sensing = sensing
        self._tx_antenna_m = np.array(context.rig.terminal.tx_antenna_m)
        self.places = Places(*(self.declare(name, np.ones(3)) for name in Places._fields))
        self.lever, self.memory = self.places.lever, _Memory()

    def trouble(self, belief: Belief) -> str:
        if abs(self.memory.correction_rad) > MAX_CORRECTION_RAD:
            return "the heading has not settled"
        return DISAGREE if self.memory.misses.ran_off else ""

    def mount(self, belief: Belief) -> Mount:
        _, lever, turn = self.places
        imu_T_tags = np.eye(4)
        imu_T_tags[:3, :3] = self.memory.first_imu_R_tags @ exp(belief.point[turn])
        imu_T_tags[:3, 3] = belief.point[lever]
        return Mount(imu_T_tags, *(float(np.linalg.norm(belief.sigma(part))) for part in (lever, turn)))

    def calibration(self, belief: Belief, origin_m: np.ndarray) -> dict[str, float | list[float]]:
        terminal_m = belief.point[self.places.terminal] - origin_m
        return {"terminal_position_m": terminal_m.tolist(), "terminal_yaw_deg": 0.0}

    def predict(self, step: Step, fix: Fix | None) -> None:
        step.transport = lambda before, after: np.eye(len(after.vector))  # the paper has none

    def observe(self, step: Step, fix: Fix | None) -> bool:
        belief, memory = step.predicted, self.memory
        self._follow_corrections(step)
        place_m = belief.point.position_m - belief.point[self.places.terminal]
        rate_m_s = float(belief.point.velocity_m_s @ place_m / np.linalg.norm(place_m))
        features = fix and self._sensing(fix, rate_m_s)
        if not features:
            return False
        gyro_rad_s = self.context.onboard.imu.mean_gyro(belief.t_s, self.context.rig.sweep_s / 2)
        known = self.places, memory.first_imu_R_tags, self._tx_antenna_m, gyro_rad_s
        measured = np.r_[features.range_m, features.angle_rad, features.rotational_shift_rad_s]
        present = np.isfinite(measured)

        def measure(point: Point) -> tuple[np.ndarray, np.ndarray]:
            values, by_state = predict_features(point, *known)
            return np.where(present, values - measured, 0), present[:, None] * by_state

        linearised = measure(belief.point)
        sigmas = step.add(measure, memory.misses.sigmas, GATE, linearised=linearised)
        step.factors[-1].unreliable = len(sigmas)
        memory.misses.add(linearised[0], present)
        return bool(sigmas[:2].max() < GATE.gate_sigmas)

    def _follow_corrections(self, step: Step) -> None:
        memory = self.memory
        memory.correction_rad *= np.exp(-step.dt_s / CORRECTION_MEMORY_S)
        if memory.sure_rotation is not None:
            turn = step.before.point.rotation @ memory.sure_rotation.T
            memory.correction_rad += float(np.arctan2(turn[1, 0], turn[0, 0]))
        sure = step.predicted.sigma(HEADING) < SURE_HEADING_RAD
        memory.sure_rotation = step.predicted.point.rotation if sure else None
