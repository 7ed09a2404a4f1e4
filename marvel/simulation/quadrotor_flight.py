"""A simulated quadrotor's outing: carried about by hand, set down, and then moved by its rotors."""

import math
from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

from marvel.rig import Rig
from marvel.simulation.hardware import Radio, Vehicle
from marvel.simulation.motion import ScriptedMotion
from marvel.simulation.poses import PoseHistory, Poses
from marvel.simulation.quadrotor import Quadrotor
from marvel.simulation.scenario import Scenario
from marvel.simulation.scene import GROUND_Z_M, REST_Z_M, Site
from marvel.simulation.seeds import stream

_SET_DOWN_S = 3.0
_STEP_S = 0.005
_SITE_RADIUS_M = 10.0
_SITE_HEIGHT_M = 5.0


class Flight:
    """The true motion as it unfolds, with the radio and the sensors that follow it."""

    def __init__(self, rig: Rig, scenario: Scenario, wind_m_s: float) -> None:
        self.elapsed_s = 0.0
        self.released_s = scenario.handheld_s + _SET_DOWN_S  # from then on it stands, or flies, by itself
        self._hand = ScriptedMotion(scenario.model_copy(update={"motion": "still"}))
        self._spinning = False
        self._history = PoseHistory()
        rest = self._carried(np.array([self.released_s]))
        self.body = Quadrotor(rest.position_m[0], rest.rotation[0], wind_m_s, stream(scenario.seed, "wind"))
        self._remember()
        site = Site(self._hand.site.centre_m, _SITE_RADIUS_M, GROUND_Z_M + _SITE_HEIGHT_M)
        self.radio = Radio(rig, scenario, self.motion, site)
        self.vehicle = Vehicle(rig, scenario, self.motion, self._rotors_turn)

    def advance(self, until_s: float, thrusts_n: Callable[[], np.ndarray]) -> None:
        """Move on to an elapsed time, asking for the rotors' thrusts at every step."""
        steps = math.ceil((until_s - self.elapsed_s) / _STEP_S - 1e-6)
        for end_s in np.linspace(self.elapsed_s, until_s, steps + 1)[1:]:
            if end_s > self.released_s:
                asked_n = thrusts_n()
                self._spinning = bool(asked_n.any())
                self.body.step(asked_n, end_s - self.elapsed_s)
            self.elapsed_s = float(end_s)
            self._remember()

    def motion(self, elapsed_s: np.ndarray) -> Poses:
        """terminal_T_tags, up to the present."""
        poses = self._history(elapsed_s)
        if (held := elapsed_s < self.released_s).any():
            poses.position_m[held], poses.rotation[held] = self._carried(elapsed_s[held])
        return poses

    def _rotors_turn(self, elapsed_s: np.ndarray) -> np.ndarray:
        return np.full(len(elapsed_s), self._spinning)

    def _remember(self) -> None:
        quat_xyzw = Rotation.from_matrix(self.body.rotation).as_quat()
        self._history.append(self.elapsed_s, self.body.position_m, quat_xyzw)

    def _carried(self, elapsed_s: np.ndarray) -> Poses:
        position_m, rotation = self._hand(elapsed_s)
        share = np.clip(1 + (elapsed_s - self.released_s) / _SET_DOWN_S, 0.0, 1.0)
        lowered_m = REST_Z_M * (share - np.sin(math.tau * share) / math.tau)
        return Poses(position_m + np.outer(lowered_m, [0.0, 0.0, 1.0]), rotation)
