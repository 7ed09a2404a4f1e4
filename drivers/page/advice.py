"""The status in a word, its cause, and what the operator should do next."""

import math
from typing import Literal, NamedTuple

from marvel.messages import State, Status

_IN_VIEW = "bring the vehicle back into the terminal's view"
_IN_FRONT = "keep the vehicle in front of the terminal"
_IN_REACH = "bring the vehicle back among the anchors"
_AMONG = "keep the vehicle among the anchors"


class Advice(NamedTuple):
    level: Literal["waiting", "good", "caution", "bad"]
    status: str
    cause: str
    action: str


def advise(
    state: State | None, tags_heard: list[bool], expects_states: bool, of_ranges: bool = False
) -> Advice:
    if not expects_states:
        return _at_the_terminal(tags_heard)
    if state is None:
        return Advice("waiting", "Starting", "No IMU data has come yet", "Check the IMU, if this lasts.")
    bring_back, keep = (_IN_REACH, _AMONG) if of_ranges else (_IN_VIEW, _IN_FRONT)
    # The estimator says "what is wrong: what to do".
    cause, _, cure = state.detail.partition(": ")
    cause = _capital(cause)
    if state.status == Status.INITIALISING and math.isfinite(state.position_m.sum()):
        action = f"Do not fly on this. {_capital(cure or 'move the vehicle about, to find the heading')}."
        return Advice("waiting", "Position only", cause or "There is no heading yet", action)
    if state.status == Status.INITIALISING:
        action = cure if cure and "radio fix" not in cause else keep
        cause = _capital(state.detail) if "radio fix" in cause else cause
        return Advice("waiting", "Starting", cause, f"{_capital(action)}.")
    if state.status == Status.LOST:
        return Advice("bad", "Lost", cause, f"Do not fly on this pose. Take over, then {cure or bring_back}.")
    if state.status == Status.COASTING:
        return Advice("caution", "Coasting", cause, f"Be ready to take over, and {cure or bring_back}.")
    if not state.height_ok:
        action = "The height is not fit to fly on: stay on the ground, or land."
        return Advice("caution", "Tracking", _capital(state.detail), action)
    if cause:
        return Advice("caution", "Tracking", cause, f"{_capital(cure or 'watch the uncertainty')}.")
    return Advice("good", "Tracking", "", f"Nothing to do. {_capital(keep)}.")


def _at_the_terminal(tags_heard: list[bool]) -> Advice:
    """A graph with no estimator knows only what the radio hears."""
    heard, tags = sum(tags_heard), len(tags_heard)
    if not heard:
        return Advice("caution", "Listening", "No tag is heard", f"Power the tags, and {_IN_VIEW}.")
    cause = f"{heard} of {tags} tags are heard"
    if heard < tags:
        return Advice("caution", "Receiving", cause, "Check the silent tags.")
    return Advice("good", "Receiving", cause, "The pose is on the vehicle's own page.")


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]
