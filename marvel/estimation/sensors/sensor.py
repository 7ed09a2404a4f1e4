"""What every sensor is, a user's own included. See docs/sensors.md."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from types import SimpleNamespace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from marvel.estimation import rotations
from marvel.estimation.onboard import Onboard
from marvel.estimation.parameters import Gated
from marvel.estimation.settings import Settings
from marvel.estimation.state import INERTIAL, POSITION, Belief, Block, Jump, Layout, Point
from marvel.estimation.step import Step
from marvel.estimation.window.levels import Habit
from marvel.estimation.window.review import Found
from marvel.rig import Rig

DISAGREE = "the radio and the IMU disagree"
MIRRORED = "the motion fits better mirrored"
KNOWN_MOUNT_RAD = 0.25  # the mounting counts as found once it is known this well
_DIFFERENCE_STEP = 1e-6
# A position that is less sure than this, horizontally, is too rough to start from.
_ROUGH_M, _ANYWHERE_M = 5.0, 1e4


class Guess(NamedTuple):
    """A rough position in the states' frame."""

    position_m: np.ndarray
    sigma_m: np.ndarray
    cost: float = 0.0  # how much less likely than the best guess it is, in natural logarithms
    memory: Any = None  # for the sensor that made it, if that is part of the guess
    mirrors_m: Sequence[np.ndarray] = ()  # other places that fit as well, in the radio's frame


@dataclass(frozen=True)
class Mount:
    """Where the airframe is on the IMU."""

    imu_T_tags: np.ndarray  # (4, 4)
    sigma_m: float
    sigma_rad: float

    @cached_property
    def quat_xyzw(self) -> np.ndarray:
        return rotations.quat_xyzw(self.imu_T_tags[:3, :3])


@dataclass
class Context:
    """What the sensors of one estimate share."""

    rig: Rig
    settings: Settings
    onboard: Onboard
    layout: Layout = field(default_factory=Layout)
    mount: Mount | None = None  # as it was known before the step under way
    lever: slice = field(init=False)  # the states that hold the airframe's centre in the IMU's frame
    witnesses_imu: bool = field(init=False)  # see Radio
    is_surveyed: bool = False  # whether it began from the rig's `start`
    height_ok: bool = False  # in the step under way
    guess: Guess = field(default_factory=lambda: Guess(np.zeros(3), np.zeros(3)))  # that it began from
    search_s: float = -np.inf  # if it is one of a start's hypotheses: from when it looks for the heading
    has_heading: bool = False  # once the start has chosen it
    # What the window has found. It is not wound back with time.
    levels: dict[str, float] = field(default_factory=dict)  # by setting: a factor on its variance
    habits: dict[str, Habit] = field(default_factory=dict)
    found: list[Found] = field(default_factory=list)

    @property
    def is_searching(self) -> bool:
        return self.search_s > -np.inf


class Sensor:
    """Declares its states in `setup`, and gives its `residual` and `noise`.

    A late observation winds time back, so whatever changes from step to step belongs in `self.memory`.
    """

    Params: ClassVar[type] = Gated
    # Whether an observation that passes the gate counts as a fix, which keeps the status at `tracking`.
    holds_position: ClassVar[bool] = False
    # The parameter, if any, that `noise` is proportional to. `marvel smooth` then suggests its value.
    noise_parameter: ClassVar[str] = ""

    def __init__(self, name: str, params: Any, context: Context) -> None:
        self.name, self.params, self._context = name, params, context
        self.memory: Any = SimpleNamespace()
        self._blocks: list[Block] = []
        self.setup()

    def setup(self) -> None:
        """Declare the states."""

    def declare(
        self,
        name: str,
        sigma: ArrayLike,
        *,
        walk: ArrayLike = 0.0,
        time_constant_s: float = np.inf,
        lasting: bool = False,
        parameters: tuple[str, ...] = (),
    ) -> slice:
        """Add states that begin at zero, one for each of `sigma`. Returns their place. See Block."""
        sigma, layout = np.array(sigma, float).ravel(), self._context.layout
        walk = np.ones(len(sigma)) * np.array(walk, float)
        if not (np.isfinite(sigma + walk).all() and min(*sigma, *walk) >= 0 and time_constant_s > 0):
            raise ValueError(f"{self.name}.{name}: sigma, walk and time_constant_s must be positive")
        place = slice(layout.size, layout.size + len(sigma))
        named = tuple(each and f"{self.name}.{each}" for each in parameters) or ("",) * len(sigma)
        block = Block(f"{self.name}.{name}", place, sigma, walk, time_constant_s, lasting, named)
        self._blocks.append(block)
        layout.add(block)
        return place

    def residual(self, point: Point, values: np.ndarray) -> ArrayLike:
        """Prediction less measurement."""
        raise NotImplementedError

    def noise(self, values: np.ndarray) -> ArrayLike:
        """The standard deviation of each residual, or one for all."""
        raise NotImplementedError

    def locate(self, readings: list[np.ndarray]) -> tuple[ArrayLike, ArrayLike] | None:
        """A rough position and its sigma, from the `values` of the first readings; or None.

        By default it is the position that fits them best, if they leave no doubt of it.
        """
        if not self.holds_position:
            return None

        def misses(place_m: np.ndarray) -> np.ndarray:
            point = self._context.layout.prior().point
            point.vector[POSITION] = place_m
            rows = [np.ravel(self.residual(point, each)) / np.ravel(self.noise(each)) for each in readings]
            return np.concatenate([*rows, place_m / _ANYWHERE_M])

        try:
            with np.errstate(all="ignore"):
                fit = least_squares(misses, np.array([0.3, 0.2, 0.1]), loss="soft_l1", max_nfev=50)
        except (ValueError, ArithmeticError):  # its residual needs more than a position, such as a speed
            return None
        sigma_m = np.sqrt(len(readings) * np.linalg.inv(fit.jac.T @ fit.jac).diagonal())
        return (fit.x, np.clip(sigma_m, 1.0, _ROUGH_M)) if sigma_m[:2].max() < _ROUGH_M else None

    def guesses(self, observations: Sequence[Any]) -> list[Guess] | str:
        """Where an estimate may start, going by its first observations; or what is lacking."""
        readings = [np.asarray(each.values, float) for each in observations]
        readings = [each for each in readings if np.isfinite(each).all()]
        if not (readings and (found := self.locate(readings))):
            return ""
        position_m, sigma_m = (np.array(each, float) * np.ones(3) for each in found)
        if not (np.isfinite(position_m + sigma_m).all() and (sigma_m > 0).all()):
            raise ValueError(
                f"sensor '{self.name}' located {found}: give a finite position and a positive sigma"
            )
        return [Guess(position_m, sigma_m)]

    def predict(self, step: Step, observation: Any) -> None:
        """Shape the process model, where what was declared is not enough. `observation` may be None."""

    def observe(self, step: Step, observation: Any) -> bool:
        """Add factors to every step. True if `observation`, which may be None, held the position."""
        if observation is None or not np.isfinite(observation.values).all():
            return False
        values = np.asarray(observation.values, float)
        sigma = np.ravel(self.noise(values))
        if not (sigma > 0).all():
            raise ValueError(f"the noise of sensor '{self.name}' is {sigma}: it must be positive")
        linearised = self._differentiate(step.predicted.point, values)
        setting = self.noise_parameter and f"sensors.{self.name}.params.{self.noise_parameter}"
        sigmas = step.add(
            lambda point: self._differentiate(point, values),
            sigma * step.levels.get(setting, 1.0) ** 0.5,
            self.params,
            [setting] * len(linearised[0]),
            linearised,
            unreliable=len(linearised[0]),  # or the IMU would be blamed for a fault of this sensor that lasts
        )
        return self.holds_position and bool(sigmas.max() < self.params.gate_sigmas)

    def inherit(self, memory: Any) -> None:
        """At a fresh start, take what still holds from the memory of the estimate before."""

    def trouble(self, belief: Belief) -> str:
        """Why the estimate cannot be believed, whatever its covariance says; or empty."""
        return ""

    def advice(self, belief: Belief) -> list[str]:
        """What the user should know, though the pose can be used."""
        return []

    def calibration(self, belief: Belief, origin_m: np.ndarray) -> dict[str, float | list[float]]:
        """Its entries of `Update.calibration`, with positions less `origin_m`."""
        return {block.name: belief.point[block.place].tolist() for block in self._blocks}

    def _differentiate(self, point: Point, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        residual = np.ravel(self.residual(point, values))
        jacobian = np.zeros((len(residual), len(point.vector)))
        nudges = _DIFFERENCE_STEP * np.eye(len(point.vector))
        for state in np.r_[:INERTIAL, *(block.place for block in self._blocks)]:
            moved = np.ravel(self.residual(point.moved_by(nudges[state]), values))
            jacobian[:, state] = (moved - residual) / _DIFFERENCE_STEP
        if not np.isfinite(jacobian).all():
            raise ValueError(f"the residual of sensor '{self.name}' is not finite for {values}")
        return residual, jacobian


class Builtin(Sensor):
    """One of ours, which names its own figures and may declare jumps."""

    def __init__(self, name: str, params: Any, context: Context) -> None:
        self.context = context
        super().__init__(name, params, context)

    def declare_jump(
        self, name: str, place: slice | int, sigma: float, per_s: float, cycle: float = 0.0
    ) -> int:
        """Returns its number. See Jump."""
        jumps, place = self.context.layout.jumps, slice(place, place + 1) if isinstance(place, int) else place
        jumps.append(Jump(f"{self.name}.{name}", place, sigma, per_s, cycle))
        return len(jumps) - 1

    def found(self, name: str, since_s: float) -> list[Found]:
        """The jumps of this name that the window has found since then."""
        return [
            each for each in self.context.found if each.name == f"{self.name}.{name}" and each.t_s > since_s
        ]

    def level(self, setting: str) -> float:
        """The factor by which the data have shown a noise to differ from this setting."""
        return self.context.levels.get(f"{self.name}.{setting}", 1.0) ** 0.5

    def guesses(self, observations: Sequence[Any]) -> list[Guess] | str:
        return ""

    def observe(self, step: Step, observation: Any) -> bool:
        return False

    def calibration(self, belief: Belief, origin_m: np.ndarray) -> dict[str, float | list[float]]:
        return {}


class Radio(Builtin):
    """The sensor that a method is named for. It learns where the airframe is on the IMU."""

    holds_position = True
    # Factors on the stated sigmas of the heading and of the position, for errors with heavy tails.
    heading_caution, caution = 1.0, (1.0, 1.0, 1.0)
    # Whether it can show the IMU to be at fault. One whose own errors reach metres would blame it wrongly.
    witnesses_imu = False
    turn = np.eye(3)  # from the radio's own frame to that of the states
    finds_height = False  # whether a fresh start knows the height in the frame of the one before
    lever: slice  # the states that hold the airframe's centre in the IMU's frame
    silence = "no radio fix has come yet"
    # What to check if no start fits.
    suspects = "the rig, the antenna cables, and the IMU's axes, units, bias and clock"

    def mount(self, belief: Belief) -> Mount:
        raise NotImplementedError

    def with_rig(self, prior: Belief) -> Belief:
        """A first start's prior, with what the rig says of this sensor's states."""
        return prior

    def reconsider(self, observations: Sequence[Any], belief: Belief) -> bool:
        """True if a start must begin again, since these observations show its frame not to be level."""
        return False

    def is_in_doubt(self, belief: Belief, span_s: float, has_failed: bool) -> bool:
        """True if the set-up may be wrong, so a start should wait. `has_failed` if one has just failed."""
        return False

    def fault(self, observations: Sequence[Any]) -> str:
        """What these observations show to be wrong with the radio itself; or empty."""
        return ""

    def holds_height(self, t_s: float) -> bool:
        return False

    def widened(self, belief: Belief, position_cov_m2: np.ndarray) -> np.ndarray:
        """The position's covariance, with what the linear model leaves out."""
        return position_cov_m2

    def limit(self, belief: Belief) -> str:
        """Why the geometry here holds the position poorly; or empty."""
        return ""
