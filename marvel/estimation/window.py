"""The sliding window: a GTSAM fixed-lag smoother that marginalises its oldest state."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import gtsam
import numpy as np
from gtsam.symbol_shorthand import A, B, F, V, X

from marvel.estimation.belief import ATTITUDE, INERTIAL, POSITION, VELOCITY, Belief, Measurement, Point
from marvel.estimation.prior import prior, whitener

# Marginalising or relinearising makes GTSAM eliminate the whole window again, where adding a state
# touches only its end. So both wait for this many new states.
BATCH = 8
# GTSAM cannot relinearise a fixed state once it is in a marginal. When an arm, or any other fixed
# state, has moved this far from there, the window begins again from the newest belief.
STALE_ARM, STALE_FIXED = 0.05, 0.5
NO_ARMS = slice(0, 0)
_BIAS = slice(VELOCITY.stop, INERTIAL)


@dataclass
class Step:
    """A new state, before it enters the window."""

    belief: Belief  # as predicted
    motion: gtsam.PreintegratedCombinedMeasurements
    transition: np.ndarray  # of the slow states
    noise: np.ndarray  # the covariance that they gain
    measurements: list[Measurement] = field(default_factory=list)

    def loosen(self, states: int | slice, sigma: float) -> None:
        """Let slow states jump, all by the same amount. `states` is their place in the error vector."""
        jump = np.zeros(len(self.belief.cov))
        jump[states] = sigma
        cov, slow = np.outer(jump, jump), slice(INERTIAL, INERTIAL + len(self.noise))
        self.noise += cov[slow, slow]
        self.belief.cov[:] += cov


class Window:
    def __init__(self, first: Belief, slow: int, size: int, arms: slice = NO_ARMS) -> None:
        """`arms` are the fixed states that are vectors in the IMU's frame."""
        self._slow, self._size, self._arms = slice(INERTIAL, INERTIAL + slow), size, arms
        self.begin(first, first.point.vector)

    def begin(self, first: Belief, linearised_at: np.ndarray) -> None:
        params = gtsam.ISAM2Params()
        # Millimetres of carrier beside metres of range are too much for Cholesky's squared condition.
        params.setFactorization("QR")
        params.setRelinearizeThreshold(0.0)
        params.relinearizeSkip = BATCH
        params.findUnusedFactorSlots = True
        # The smoother's "time" counts states, in whole batches.
        self._smoother = gtsam.IncrementalFixedLagSmoother(self._size - 0.5, params)
        self._number = 0
        self._update(first.point, [self._factor([prior(first, self._arms, linearised_at)], first.point)])

    def add(self, step: Step) -> Belief:
        """Take in a new state and return the belief about it. Raises RuntimeError if GTSAM fails."""
        old, new = self._number, self._number + 1
        self._number = new
        factors = [
            gtsam.CombinedImuFactor(X(old), V(old), X(new), V(new), B(old), B(new), step.motion),
            _drift_factor(A(old), A(new), step.transition, step.noise),
        ]
        if step.measurements:
            factors.append(self._factor(step.measurements, step.belief.point))
        self._update(step.belief.point if (new + 1) % BATCH == 0 else self._continued(step), factors)
        isam, keys = self._smoother.getISAM2(), _keys(new)
        point = _point(
            isam.calculateEstimatePose3(keys[0]),
            isam.calculateEstimateVector(keys[1]),
            isam.calculateEstimateConstantBias(keys[2]),
            isam.calculateEstimateVector(keys[3]),
            isam.calculateEstimateVector(keys[4]),
        )
        world_from_tangent = np.eye(len(point.vector))
        world_from_tangent[ATTITUDE, ATTITUDE] = world_from_tangent[POSITION, POSITION] = (
            self._newest.rotation
        )
        cov = world_from_tangent @ isam.jointMarginalCovariance(keys).fullMatrix() @ world_from_tangent.T
        if not (np.isfinite(point.vector).all() and np.isfinite(cov).all()):
            raise RuntimeError("the solution is not finite")
        belief = Belief(step.belief.t_s, point, cov)
        if new > self._size and new % BATCH == 0:
            self._renew_if_stale(belief)
        return belief

    def _continued(self, step: Step) -> Point:
        """The last linearisation point, carried on by the IMU alone.

        Linearising at each corrected state would make the corrections look like accelerations, and
        accelerations are what tells the heading: it would seem known when it is not.
        """
        last = self._newest
        state = gtsam.NavState(gtsam.Rot3(last.rotation), last.position_m, last.velocity_m_s)
        state = step.motion.predict(state, gtsam.imuBias.ConstantBias(last.bias[:3], last.bias[3:]))
        vector = step.belief.point.vector.copy()
        vector[POSITION], vector[VELOCITY], vector[_BIAS] = state.position(), state.velocity(), last.bias
        return Point(state.attitude().matrix(), vector)

    def _renew_if_stale(self, belief: Belief) -> None:
        linearised_at = belief.point.vector.copy()
        linearised_at[self._slow.stop :] = self._smoother.getLinearizationPoint().atVector(F(0))
        moved = np.abs(belief.point.vector - linearised_at)
        if moved[self._arms].max(initial=0) > STALE_ARM or moved.max() > STALE_FIXED:
            self.begin(belief, linearised_at)

    def _update(self, point: Point, factors: list[gtsam.NonlinearFactor]) -> None:
        self._newest, keys = point, _keys(self._number)
        graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
        for factor in factors:
            graph.push_back(factor)
        values.insert(keys[0], gtsam.Pose3(gtsam.Rot3(point.rotation), point.position_m))
        values.insert(keys[1], point.velocity_m_s)
        values.insert(keys[2], gtsam.imuBias.ConstantBias(point.bias[:3], point.bias[3:]))
        values.insert(keys[3], point.vector[self._slow])
        if self._number == 0:
            values.insert(keys[4], point.vector[self._slow.stop :])
        self._smoother.update(graph, values, dict.fromkeys(keys, float((self._number + 1) // BATCH * BATCH)))

    def _factor(self, measurements: Sequence[Measurement], at: Point) -> gtsam.CustomFactor:
        return state_factor(measurements, at, self._slow, self._number)


def state_factor(
    measurements: Sequence[Measurement], at: Point, slow: slice, number: int
) -> gtsam.CustomFactor:
    """One factor for all of a state's measurements, since each call from GTSAM into Python is dear."""
    keys = _keys(number)

    def error(_: gtsam.CustomFactor, values: gtsam.Values, jacobians: list[np.ndarray] | None) -> np.ndarray:
        point = _point(
            values.atPose3(keys[0]),
            values.atVector(keys[1]),
            values.atConstantBias(keys[2]),
            values.atVector(keys[3]),
            values.atVector(keys[4]),
        )
        residuals, rows = zip(*(measure(point) for measure in measurements), strict=True)
        if jacobians is not None:
            jacobian = np.concatenate(rows)
            # GTSAM perturbs a pose along the body's axes.
            jacobians[0] = (jacobian[:, :6].reshape(-1, 3) @ point.rotation).reshape(-1, 6)
            for place, part in enumerate([VELOCITY, _BIAS, slow, slice(slow.stop, None)], start=1):
                jacobians[place] = jacobian[:, part]
        return np.concatenate(residuals)

    rows = sum(len(measure(at)[0]) for measure in measurements)
    return gtsam.CustomFactor(gtsam.noiseModel.Unit.Create(rows), keys, error)


def _keys(number: int) -> list[int]:
    return [X(number), V(number), B(number), A(number), F(0)]


def _point(
    pose: gtsam.Pose3,
    velocity: np.ndarray,
    bias: gtsam.imuBias.ConstantBias,
    slow: np.ndarray,
    fixed: np.ndarray,
) -> Point:
    matrix = pose.matrix()
    return Point(
        matrix[:3, :3], np.concatenate([np.zeros(3), matrix[:3, 3], velocity, bias.vector(), slow, fixed])
    )


def _drift_factor(
    old: int, new: int, transition: np.ndarray, noise: np.ndarray
) -> gtsam.LinearContainerFactor:
    weights, zeros = whitener(noise), np.zeros(len(noise))
    unit = gtsam.noiseModel.Unit.Create(len(noise))
    origin = gtsam.Values()
    origin.insert(old, zeros)
    origin.insert(new, zeros)
    return gtsam.LinearContainerFactor(
        gtsam.JacobianFactor(old, -weights @ transition, new, weights, zeros, unit), origin
    )
