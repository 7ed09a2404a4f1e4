"""The status: whether the pose may be flown on, and what the user should know."""

import math

import numpy as np

from marvel.estimation.forecast import Judgement
from marvel.estimation.sensors.sensor import DISAGREE
from marvel.estimation.settings import Settings
from marvel.estimation.state import ATTITUDE, POSITION, Belief
from marvel.estimation.timeline import Timeline
from marvel.estimation.world import DISTRUST_S, World
from marvel.messages import Status

# A pose that is not on offer must come this far inside the limit, so that the status does not flicker.
_REGAIN_SHARE = 0.8
# The first fixes after a long gap shrink the covariance faster than the error, so they are waited out.
_SETTLE_S, _RESUMED_SETTLE_S = 1.2, 0.4
# Advice stays this long after its cause has gone.
_ADVICE_S = 10.0
# The bound on the error means nothing if the estimate contradicts this share of the rows for this long.
_MISSED_SHARE, _MISSED_S = 0.5, 0.6
# A wrong estimate can settle where a few anchors agree with it, so it must then do better than that.
_STILL_MISSED_SHARE = 0.15
_REJECTED = "sensor '{}' disagrees with the others: most of its readings are left out"


class Monitor:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.status = Status.INITIALISING
        self._held_s = -np.inf  # the time that the newest usable observation describes
        self._used_s = -np.inf  # and when it came, since a link's delay is no outage
        self._settled_s, self._settle_s = -np.inf, _SETTLE_S
        self._disagreed_s = -np.inf
        self._advice: dict[str, tuple[str, float]] = {}  # by cause: the text, and when it last held
        self.trouble = self._limit = ""
        self._broken = ""  # only a fresh start cures this
        self._height_ok = False

    def resume(self) -> None:
        """After a restart, the estimate is lost until fixes have confirmed it."""
        self.status, self._settle_s = Status.LOST, _RESUMED_SETTLE_S

    def replaced(self, held_s: float, now_s: float) -> None:
        """A fresh start has checked its own observations."""
        self._held_s, self._used_s = held_s, now_s
        self._settled_s = self._disagreed_s = -np.inf
        self._broken = self.trouble = ""
        self._advice = {}

    def follow(self, timeline: Timeline, world: World, now_s: float) -> None:
        """Call whenever the timeline has a new belief."""
        suite, belief = timeline.suite, timeline.belief
        if timeline.newest.held_s > self._held_s:
            if self.status == Status.LOST and now_s - self._used_s > self._settings.coasting_after_s:
                self._settled_s, self._settle_s = now_s + self._settle_s, _SETTLE_S
            self._held_s, self._used_s = timeline.newest.held_s, now_s
        missed = timeline.missed_shares(_MISSED_S)
        if suite.deciding_share(missed) > (_STILL_MISSED_SHARE if self.trouble else _MISSED_SHARE):
            self._disagreed_s = now_s
        if trouble := suite.trouble(belief):
            self._broken = trouble
        elif self.trouble and world.has_moved(belief):  # so it may come to fit again, but in another world
            self._broken = self.trouble
        self.trouble = self._broken or (DISAGREE if now_s - self._disagreed_s < DISTRUST_S else "")
        self._limit, self._height_ok = suite.radio.limit(belief), suite.height.is_fit(belief.t_s)
        if self.status == Status.TRACKING and not self.trouble:
            rejected = [_REJECTED.format(name) for name, share in missed.items() if share > _MISSED_SHARE]
            self._advice |= {
                text.partition(":")[0]: (text, now_s) for text in suite.advice(belief) + rejected
            }
        self._advice = {cause: each for cause, each in self._advice.items() if now_s - each[1] < _ADVICE_S}

    def judge(self, belief: Belief) -> Judgement:
        """`belief` is in the world frame."""
        return Judgement(*self._status_of(belief), self._height_ok)

    def _status_of(self, belief: Belief) -> tuple[Status, str]:
        settings, silent_s = self._settings, belief.t_s - self._used_s
        if self.status == Status.LOST and np.isinf(silent_s):
            return Status.LOST, "restarted: waiting for a radio fix"
        if silent_s > settings.lost_after_s:
            return Status.LOST, f"no usable radio fix for over {settings.lost_after_s:g} s"
        offered = self.status in (Status.TRACKING, Status.COASTING)
        if lost := self.trouble or too_uncertain(belief, settings, offered, self._limit):
            return Status.LOST, lost
        if belief.t_s < self._settled_s:
            return Status.LOST, "the radio is back: checking the estimate against it"
        if silent_s > settings.coasting_after_s:
            return Status.COASTING, "no usable radio fix"
        return Status.TRACKING, "; ".join(text for text, _ in self._advice.values())


def too_uncertain(belief: Belief, settings: Settings, offered: bool, limit: str) -> str:
    """Why the bound on the error is too wide to fly on; or empty. `limit` is what the radio says of it."""
    sigmas = belief.sigma(slice(POSITION.stop)).tolist()
    most_deg = settings.status.lost_sigma_deg if offered else settings.status.tracking_deg
    if not all(math.degrees(each) < most_deg for each in sigmas[ATTITUDE]):
        return "the heading is too uncertain: move the vehicle sideways and to and fro"
    if not math.hypot(*sigmas[POSITION][:2]) < settings.lost_sigma_m * (1 if offered else _REGAIN_SHARE):
        return limit or "the position is too uncertain"
    return ""
