"""One step from a state to the next: its process model, its measurements, and what was decided about them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from marvel.estimation.parameters import Gated
from marvel.estimation.robust import weigh
from marvel.estimation.sensors.imu.motion import Motion, keep_heading_unseen
from marvel.estimation.state import INERTIAL, Belief, Layout, Point

# Gives prediction less measurement, and its Jacobian by the error vector.
Measurement = Callable[[Point], tuple[np.ndarray, np.ndarray]]


@dataclass
class Factor:
    """Rows of one sensor, with independent noise."""

    measure: Measurement
    linearised: tuple[np.ndarray, np.ndarray]  # what `measure` gives at the prediction
    sigma: np.ndarray
    gate: Gated
    parameters: Sequence[str]  # for each row, the setting that scales its noise, or empty
    extra: np.ndarray  # variance of each row, by which it is taken for an outlier
    sigmas: np.ndarray  # by which each row missed when it came
    cost: float  # the negative log likelihood when it came
    lean: float  # the share of a positive residual that counts as a miss
    unreliable: int  # so many last rows go wrong for seconds by themselves, so they are no sign of a jump

    @property
    def missed_share(self) -> float:
        """Of the rows, those that were beyond the gate when they came, on either side."""
        gates = self.gate.gate_sigmas * np.where(self.linearised[0] > 0, self.lean, 1)
        return np.count_nonzero(self.sigmas > gates) / len(gates)


class Step:
    """Sensors first shape `transition`, `shift` and `noise`; then, once it is predicted, they measure.

    The model is `x' = transition @ carry(x) + shift + noise + jumps`, where `carry` is the IMU's motion.
    """

    def __init__(self, before: Belief, motion: Motion, layout: Layout, levels: Mapping[str, float]) -> None:
        self.before, self.motion, self.layout, self.levels = before, motion, layout, levels
        self.since_s, self.t_s, self.dt_s = before.t_s, motion.end_s, motion.end_s - before.t_s
        self.carried, self._inertial = motion.carry(before.point)
        decay, variance = layout.drift(self.dt_s)
        self.transition, self.noise, self.shift = np.diag(decay), np.diag(variance), np.zeros(layout.size)
        self.predicted, self.jacobian = before, self.transition
        self.factors: list[Factor] = []
        # The layout's jumps: where each one points, and its odds before the measurements are seen.
        self.directions, self.odds = layout.jump_directions.copy(), layout.jump_figures[1] * self.dt_s
        # What was decided: each jump's known amount, and the variance of what is not known.
        self.amounts, self.variances = np.zeros((2, len(self.odds)))
        self.transport: Callable[[Point, Point], np.ndarray] = keep_heading_unseen  # a sensor may extend it
        self.held = False  # whether an observation held the position
        self.cost = 0.0  # the negative log likelihood of the observations
        self.missed_shares: dict[str, float] = {}  # by sensor: of its rows, those beyond the gate
        self.has_taught = False  # whether the noise levels have learnt from it

    def decay(self, place: slice, kept: np.ndarray | float, variance: np.ndarray | float) -> None:
        """Let each of some states keep a share of itself, and gain a variance."""
        step = len(self.shift) + 1
        diagonal = slice(place.start * step, place.stop * step, step)
        self.transition.ravel()[diagonal], self.noise.ravel()[diagonal] = kept, variance

    def reset(self, place: slice, mean: float, sigma: ArrayLike) -> None:
        """Forget some states, and give them a new prior."""
        self.decay(place, 0.0, np.square(sigma))
        self.shift[place] = mean

    def predict(self) -> None:
        by_inertial = self.transition[:, :INERTIAL]
        self.noise += by_inertial @ self.motion.noise(self.carried.rotation) @ by_inertial.T
        point, self.jacobian = self._complete(self.carried, self._inertial)
        cov = self.jacobian @ self.before.cov @ self.jacobian.T + self.noise
        self.predicted = Belief(self.t_s, point, cov)

    def carry(self, point: Point) -> tuple[Point, np.ndarray]:
        """The process model and its Jacobian, from any point."""
        if point is self.before.point:
            return self.predicted.point, self.jacobian
        return self._complete(*self.motion.carry(point))

    def expect(self, jump: int, odds: float) -> None:
        """A sensor has reason to expect this jump now. It is allowed for until the window decides."""
        self.odds[jump], self.variances[jump] = odds, self.layout.jumps[jump].sigma ** 2
        self.predicted.cov[:] += self.variances[jump] * np.outer(self.directions[jump], self.directions[jump])

    def add(
        self,
        measure: Measurement,
        sigma: np.ndarray | float,
        gate: Gated,
        parameters: Sequence[str] = (),
        linearised: tuple[np.ndarray, np.ndarray] | None = None,
        lean: float = 1.0,
        unreliable: int = 0,
    ) -> np.ndarray:
        """Add a factor. Returns by how many standard deviations each row misses.

        `linearised` is what `measure` gives at the prediction, if the caller has that already.
        """
        residual, jacobian = linearised = linearised or measure(self.predicted.point)
        sigma = sigma + np.zeros(len(residual))
        cov = jacobian @ self.predicted.cov @ jacobian.T + np.diag(sigma**2)
        sigmas, extra, cost = weigh(residual, cov, gate, lean)
        names = parameters or [""] * len(sigma)
        factor = Factor(measure, linearised, sigma, gate, names, extra, sigmas, cost, lean, unreliable)
        self.factors.append(factor)
        return sigmas

    def rows(self, places: slice | int | np.ndarray) -> np.ndarray:
        """The Jacobian that picks out some states."""
        return np.atleast_2d(np.eye(len(self.shift))[places])

    def _complete(self, carried: Point, inertial: np.ndarray) -> tuple[Point, np.ndarray]:
        jacobian = self.transition.copy()
        jacobian[:, :INERTIAL] = jacobian[:, :INERTIAL] @ inertial
        return Point(carried.rotation, self.transition @ carried.vector + self.shift), jacobian


def linear(jacobian: np.ndarray, measured: np.ndarray | float) -> Measurement:
    """The measurement that `jacobian @ point.vector` equals `measured`."""
    return lambda point: (jacobian @ point.vector - measured, jacobian)
