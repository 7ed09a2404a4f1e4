"""The best account of a flight that is over, and the noise levels that it suggests."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from marvel.estimation.estimator import Spell
from marvel.estimation.forecast import Judgement, calibration, in_world, to_state
from marvel.estimation.sensors.imu import motion
from marvel.estimation.solvers import batch
from marvel.estimation.solvers.fixed_lag import Node
from marvel.estimation.state import ATTITUDE, POSITION, Belief
from marvel.estimation.suite import Suite
from marvel.messages import State, Status


@dataclass(frozen=True)
class Suggestion:
    value: float
    was: float
    redundancy: float  # the degrees of freedom behind it


@dataclass(frozen=True)
class Flight:
    states: list[State]  # one for each of the estimator's, from the first tracked pose on
    calibration: dict[str, float | list[float]]
    suggestions: dict[str, Suggestion]  # by setting, such as `backscatter.range_noise_m`
    slips_changed: int
    rows_left_out: int


def smooth(spells: list[Spell]) -> Flight | None:
    """None if it never tracked. Between two fresh starts, each spell is solved by itself."""
    states: list[State] = []
    parts: list[tuple[Suite, batch.Smoothed]] = []
    for number, spell in enumerate(spells):
        suite, nodes = spell.timeline.suite, _sound_nodes(spell)
        if len(nodes) < 2 or not nodes[-1].memories[suite.origin.name].pinned:
            continue
        steps = [node.step for node in nodes[1:] if node.step]
        names = [*motion.PARAMETERS, *(name for block in suite.layout.blocks for name in block.parameters)]
        points = [node.belief.point for node in nodes]
        smoothed = batch.smooth(nodes[0].belief, steps, points, names, suite.settings.smoothing)
        parts.append((suite, smoothed))
        for node, belief in zip(nodes[1:], smoothed.beliefs, strict=True):
            suite.recall(node.memories)
            if suite.origin.memory.pinned and not (states and belief.t_s <= states[-1].t_s):
                states.append(_state(suite, node, belief, number))
    if not parts:
        return None
    suite, longest = max(parts, key=lambda part: len(part[1].beliefs))
    suggestions = {
        name: Suggestion(
            scale * _setting(suite, name), _setting(suite, name), longest.redundancy.get(name, 0)
        )
        for name, scale in sorted(longest.scales.items())
    }
    return Flight(
        states,
        calibration(suite, longest.beliefs[-1]),
        suggestions,
        slips_changed=sum(smoothed.slips_changed for _, smoothed in parts),
        rows_left_out=sum(smoothed.rows_left_out for _, smoothed in parts),
    )


def _sound_nodes(spell: Spell) -> list[Node]:
    """Whatever broke an estimate must not bend its past."""
    suite = spell.timeline.suite
    suite.recall(spell.timeline.newest.memories)
    end_s = spell.sound_s - suite.settings.start.distrust_s * bool(suite.trouble(spell.timeline.belief))
    nodes = [*(spell.timeline.retired or []), *spell.timeline.solver.nodes]
    return [node for node in nodes if node.belief.t_s <= end_s]


def _state(suite: Suite, node: Node, belief: Belief, resets: int) -> State:
    assert node.step
    settings, world = suite.settings, in_world(suite, belief)
    height_ok = suite.height.is_fit(belief.t_s)
    placed = np.hypot(*world.sigma(POSITION)[:2]) < settings.lost_sigma_m
    if trouble := suite.trouble(node.belief):
        judged = Judgement(Status.LOST, trouble, height_ok)
    elif not (placed and np.degrees(world.sigma(ATTITUDE).max()) < settings.status.lost_sigma_deg):
        judged = Judgement(Status.LOST, "the pose is too uncertain", height_ok)
    elif belief.t_s - node.held_s > settings.coasting_after_s:
        judged = Judgement(Status.COASTING, "no usable radio fix", height_ok)
    else:
        judged = Judgement(Status.TRACKING, suite.height.advice(belief), height_ok)
    integral = node.step.motion.integral
    gyro_rad_s = integral.preintegrated()[:3] / node.step.dt_s + integral.biasHat().gyroscope()
    return to_state(suite, world, gyro_rad_s, suite.mount(belief), judged, resets)


def _setting(suite: Suite, name: str) -> float:
    keys = name.split(".")
    owner: Any = suite.settings
    if keys[0] == "sensors":
        owner, keys = next(each.params for each in suite.sensors if each.name == keys[1]), keys[3:]
    return reduce(getattr, keys, owner)
