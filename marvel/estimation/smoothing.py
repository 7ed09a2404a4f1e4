"""The best account of a flight that is over, and the noise levels that it suggests.

The whole flight is one window. Its slips, jumps and outliers are decided again, with hindsight.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from marvel.estimation.estimator import Spell
from marvel.estimation.forecast import Judgement, calibration, in_world, to_state
from marvel.estimation.monitor import too_uncertain
from marvel.estimation.state import Belief
from marvel.estimation.suite import Suite
from marvel.estimation.window import levels
from marvel.estimation.window.chain import Node
from marvel.estimation.window.evidence import Evidence
from marvel.estimation.window.window import Window, points
from marvel.estimation.world import DISTRUST_S
from marvel.messages import State, Status

_RELINEARISE_RAD = 0.005
# The degrees of freedom that speak for a noise as it is set, and the most that one flight changes it by.
_PRIOR_FREEDOM, _MOST_SCALE = 5.0, 4.0


@dataclass(frozen=True)
class Suggestion:
    value: float
    was: float
    redundancy: float  # the degrees of freedom behind it


@dataclass(frozen=True)
class Flight:
    states: list[State]  # one for each of the estimator's, from the world's origin on
    calibration: dict[str, float | list[float]]
    suggestions: dict[str, Suggestion]  # by setting, such as `backscatter.range_noise_m`
    slips_changed: int
    rows_left_out: int


def smooth(spells: list[Spell]) -> Flight | None:
    """None if there never was a position. Between two fresh starts, each spell is solved by itself."""
    states: list[State] = []
    parts: list[tuple[Spell, Evidence]] = []
    slips_changed = rows_left_out = 0
    for number, spell in enumerate(spells):
        suite, nodes = spell.timeline.suite, _sound_nodes(spell)
        steps = [node.step for node in nodes[1:] if node.step]
        amounts = [step.amounts for step in steps]
        if not (steps and (evidence := _solved(nodes, suite))):
            continue
        parts.append((spell, evidence))
        resets = number if suite.context.has_heading else 0
        slips_changed += sum(
            int(np.count_nonzero(step.amounts - was)) for step, was in zip(steps, amounts, strict=True)
        )
        factors = [factor for step in steps for factor in step.factors]
        rows_left_out += sum(
            int((each.extra > (each.gate.gate_sigmas * each.sigma) ** 2).sum()) for each in factors
        )
        for node, point, cov in zip(evidence.nodes[1:], points(evidence)[1:], evidence.covs[1:], strict=True):
            suite.recall(node.memories)
            is_new = not states or node.belief.t_s > states[-1].t_s
            has_origin = suite.origin.memory.pinned or suite.settings.origin == "first_position"
            if is_new and (has_origin or not suite.context.has_heading):
                states.append(_state(spell, node, Belief(node.belief.t_s, point, cov), resets))
    if not states:
        return None
    spell, longest = max(parts, key=lambda part: len(part[1].nodes))
    found = calibration(spell.timeline.suite, longest.nodes[-1].belief, spell.first_m)
    return Flight(states, found, _suggestions(spell.timeline.suite, longest), slips_changed, rows_left_out)


def _sound_nodes(spell: Spell) -> list[Node]:
    """Whatever broke an estimate must not bend its past."""
    timeline = spell.timeline
    timeline.suite.recall(timeline.newest.memories)
    end_s = spell.sound_s - DISTRUST_S * bool(timeline.suite.trouble(timeline.belief))
    nodes = [node for node in [*(timeline.retired or []), *timeline.window.nodes] if node.belief.t_s <= end_s]
    # The chain is broken wherever the algebra once failed.
    return nodes[max((n for n, node in enumerate(nodes) if not node.step), default=0) :]


def _solved(nodes: list[Node], suite: Suite) -> Evidence | None:
    window = Window(nodes[0], _RELINEARISE_RAD, is_whole=True)
    window.nodes = nodes
    return Evidence(window.nodes) if window.solve(suite.settings.smoothing.iterations) else None


def _state(spell: Spell, node: Node, belief: Belief, resets: int) -> State:
    assert node.step
    suite = spell.timeline.suite
    settings, world = suite.settings, in_world(suite, belief, spell.first_m)
    if not suite.context.has_heading:
        status, detail = Status.INITIALISING, "the heading was never found"
    elif detail := too_uncertain(world, settings, True, suite.radio.limit(belief)):
        status = Status.LOST
    elif belief.t_s - node.held_s > settings.coasting_after_s:
        status, detail = Status.COASTING, "no usable radio fix"
    else:
        status, detail = Status.TRACKING, "; ".join(suite.height.advice(belief))
    integral = node.step.motion.integral
    gyro_rad_s = integral.preintegrated()[:3] / node.step.dt_s + integral.biasHat().gyroscope()
    judged = Judgement(status, detail, suite.height.is_fit(belief.t_s))
    return to_state(suite, world, gyro_rad_s, suite.mount(belief), judged, resets)


def _suggestions(suite: Suite, evidence: Evidence) -> dict[str, Suggestion]:
    sums: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(2))
    for name, pair in levels.tally(evidence, range(1, len(evidence.nodes))).items():
        sums[name.partition("#")[0]] += pair  # some noises have a level for each anchor
    suggestions = {}
    for name, (total, freedom) in sorted(sums.items()):
        scale = np.sqrt((total + _PRIOR_FREEDOM) / (freedom + _PRIOR_FREEDOM))
        was = _setting(suite, name)
        suggestions[name] = Suggestion(
            was * float(np.clip(scale, 1 / _MOST_SCALE, _MOST_SCALE)), was, freedom
        )
    return suggestions


def _setting(suite: Suite, name: str) -> float:
    keys = name.split(".")
    owner: Any = suite.settings
    if keys[0] == "sensors":
        owner, keys = next(each.params for each in suite.sensors if each.name == keys[1]), keys[3:]
    return reduce(getattr, keys, owner)
