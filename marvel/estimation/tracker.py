"""What every method shares once it has started: the IMU, the heights and the window."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from marvel.estimation.belief import INERTIAL, POSITION, Belief, Point
from marvel.estimation.height import HEIGHT_STATES, Heights
from marvel.estimation.sensors import Sensors
from marvel.estimation.window import NO_ARMS, Step, Window

# A method's own slow states begin here in the error vector. Its fixed states follow them.
FIRST_SLOW = INERTIAL + HEIGHT_STATES
# After a failure the last belief is trusted less, by this factor of variance.
REBUILD_INFLATION = 2.0
MAX_MOUNT_SIGMA_RAD = 0.25


@dataclass(frozen=True)
class Mount:
    """Where the tags are on the IMU."""

    imu_T_tags: np.ndarray  # (4, 4)
    sigma_m: float
    sigma_rad: float


class Tracker(ABC):
    """A method's running estimate, in a frame with z up that the method chooses when it starts.

    Tight and paper take the terminal's frame, so that the world outlives a fresh start.
    """

    knows_height = False  # True if a fresh start finds the height by itself

    def __init__(
        self, sensors: Sensors, prior: Belief, slow: int, window: int, arms: slice = NO_ARMS
    ) -> None:
        """`prior` grows from `blank_prior`. `slow` counts its own slow states; for `arms`, see Window."""
        self.sensors = sensors
        self.belief = prior
        self.rebuilds = 0
        self._slow = HEIGHT_STATES + slow
        self.heights = Heights(sensors)
        self._window = Window(prior, self._slow, window, arms)

    @abstractmethod
    def drift(self, dt_s: float, predicted: Point, observation: Any) -> tuple[np.ndarray, np.ndarray]:
        """The transition of the method's slow states over a step, and the covariance that they gain."""

    @abstractmethod
    def observe(self, step: Step, observation: Any) -> bool:
        """Add to `step.measurements`. True if the observation was good enough to hold the position."""

    @abstractmethod
    def mount(self) -> Mount: ...

    @abstractmethod
    def calibration(self, origin_m: np.ndarray) -> dict[str, float | list[float]]:
        """The method's own entries of `Update.calibration`, with positions less `origin_m`."""

    @property
    def trouble(self) -> str:
        """Why the estimate cannot be believed, whatever its covariance says; or empty."""
        return ""

    def unmodelled(self) -> np.ndarray:
        """Variances that the model leaves out, to be added to those of the published inertial states."""
        return np.zeros(INERTIAL)

    def advance(self, t_s: float, observation: Any = None) -> bool:
        """Add a state at `t_s`. True if the observation held the position."""
        before = self.belief
        step = self._predict(t_s, observation)
        mount = self.mount()
        self.heights.observe(
            step, before.t_s, mount.imu_T_tags if mount.sigma_rad < MAX_MOUNT_SIGMA_RAD else None
        )
        used = observation is not None and self.observe(step, observation)
        try:
            self.belief = self._window.add(step)
        except (RuntimeError, IndexError, ValueError):
            # GTSAM's smoother is in no known state after it throws, so a new one takes over.
            self.belief = Belief(t_s, step.belief.point, step.belief.cov * REBUILD_INFLATION)
            self._window.begin(self.belief, self.belief.point.vector)
            self.rebuilds += 1
            return False
        return used

    def _predict(self, t_s: float, observation: Any) -> Step:
        before, imu = self.belief, self.sensors.imu
        dt_s = t_s - before.t_s
        motion = imu.preintegrate(before.t_s, t_s, before.point.bias)
        carried = before.carried(motion, imu.densities(before.t_s, t_s))
        moved_m = float(np.linalg.norm((carried.point.vector - before.point.vector)[POSITION][:2]))
        transition, noise = np.eye(self._slow), np.zeros((self._slow, self._slow))
        own, slow = slice(HEIGHT_STATES, None), slice(INERTIAL, INERTIAL + self._slow)
        noise[:HEIGHT_STATES, :HEIGHT_STATES] = np.diag(Heights.drift(dt_s, moved_m))
        transition[own, own], noise[own, own] = self.drift(dt_s, carried.point, observation)
        vector, cov = carried.point.vector, carried.cov
        vector[slow] = transition @ vector[slow]
        cov[slow] = transition @ cov[slow]
        cov[:, slow] = cov[:, slow] @ transition.T
        cov[slow, slow] += noise
        return Step(Belief(t_s, carried.point, cov), motion, transition, noise)


class Method(Protocol):
    """A way to start from buffered observations, each paired with the time that it describes."""

    def start(self, observations: Sequence[tuple[float, Any]]) -> Tracker | str:
        """A tracker at any time in the buffer, to be fed the later observations; or what is lacking."""


def blank_prior(states: int) -> tuple[np.ndarray, np.ndarray]:
    """A zero vector and covariance of `states` entries, for a method to fill in. The heights are done."""
    cov = np.zeros((states, states))
    cov[INERTIAL:FIRST_SLOW, INERTIAL:FIRST_SLOW] = 0.01 * np.eye(HEIGHT_STATES)
    return np.zeros(states), cov
