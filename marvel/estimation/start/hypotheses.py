"""The start: a few ordinary estimates side by side, of which the data leave one."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from marvel.estimation.sensors.imu.search import HEADINGS
from marvel.estimation.sensors.sensor import DISAGREE, MIRRORED
from marvel.estimation.start.priors import Proposal, refined
from marvel.estimation.state import ATTITUDE, GYRO_BIAS, HEADING, POSITION, Belief
from marvel.estimation.suite import Suite
from marvel.estimation.timeline import STEP_S, Event, Timeline
from marvel.estimation.world import World

# Noise slowly favours one heading even when nothing shows it, so undecided hypotheses are begun again.
SPAN_S = 12.0
_RETRY_S, _FAILED_AFTER_S, _UNHELD_S = 0.45, 4.0, 2.0
# A hypothesis is dropped once it is less likely than the best by this, in natural logarithms.
_DROP_COST = 15.0
_ROUNDS = 3
_ALIKE_RAD = 0.65  # the second pass takes out a difference of heading this small
# The search ends at this uncertainty. Its winner then takes in this much of the past again.
_SEARCHED_DEG, _REFINED_S = 12.0, 8.0
_LOOK_BACK_S = 2.0  # how far back new hypotheses begin
# A start is refused if it contradicts this share of the measurements.
_MISSED_SHARE = 0.3
_FAILED_KEPT_S = 20.0  # for so long, a failed start is named and makes the next one more careful
_SAID_KEPT_S = 3.0  # so that what is lacking does not flicker, a lesser cause replaces it no sooner
_STILL_M_S2 = 0.08
_BIAS_CHANGE_RAD_S = 0.003
_NO_MOTION = "no motion: pick the vehicle up, then move it about, turn it and tilt it"
_NEEDS_MOTION = "finding the heading, which takes horizontal motion: move the vehicle sideways and to and fro"
_GATHERING = "gathering the first radio fixes"
_TOO_FEW = "too few radio fixes have come in the last seconds"


class Hypotheses:
    def __init__(
        self, propose: Proposal, new_suite: Callable[[], Suite], world: World, keep_all: bool
    ) -> None:
        self._propose, self._new_suite, self._world, self._keep_all = propose, new_suite, world, keep_all
        self.timelines: list[Timeline] = []  # the likeliest first
        self.given_up: list[Timeline] = []  # with `keep_all`: the best of each try that found no heading
        self.lacking = self._silence = new_suite().radio.silence
        self._tried_s = self._begun_s = self._failed_s = self._wrong_s = self._said_s = -np.inf
        self._failure = self._refusal = self._limit = ""
        self._at_rest, self._gravity = False, 0
        self._rested: Belief | None = None

    def clear(self) -> None:
        self.timelines, self._rested = [], None

    def review(self, events: Sequence[Event], now_s: float) -> Timeline | None:
        """Weigh the hypotheses, and begin them again if need be. Returns the winner once there is one."""
        if events and now_s - self._tried_s > _RETRY_S:
            self._tried_s = now_s
            if self._has_turned(events):
                self._begin(events, now_s, SPAN_S / 2)
            elif self._is_spent(now_s):
                self._begin(events, now_s, _LOOK_BACK_S)
            self._explain(events, now_s)
        if not self.timelines:
            return None
        self._thin()
        best = self.timelines[0]
        if len(self.timelines) == 1 and self._is_sure(best) and not self._is_wrong(best):
            if best.suite.context.is_searching:
                best = self._refine(best, events, now_s)
            elif not (best.suite.context.is_surveyed or best.is_due(now_s)):
                return None
            if not best.suite.context.is_surveyed:
                best.solve(now_s, _ROUNDS)
            if self._is_sure(best) and not self._is_wrong(best) and self._is_proven(best):
                return best
        if best.is_due(now_s):
            best.learn() if best.suite.context.is_searching else best.solve(now_s)
        for timeline in self.timelines:
            timeline.suite.context.levels = best.suite.context.levels  # so that their costs compare
            timeline.retire(_REFINED_S)
        return None

    def rival_cov_m2(self) -> np.ndarray:
        """What the other hypotheses add to the covariance of the best one's position."""
        costs = np.array([_cost(each) for each in self.timelines])
        weights = np.exp(costs.min() - costs)
        apart_m = np.array([each.belief.point.position_m for each in self.timelines])
        apart_m -= apart_m[0]
        return apart_m.T * (weights / weights.sum()) @ apart_m

    def _is_sure(self, timeline: Timeline) -> bool:
        context = timeline.suite.context
        limit_deg = _SEARCHED_DEG if context.is_searching else context.settings.status.tracking_deg
        is_open = timeline.belief.t_s > context.search_s + STEP_S and not self._at_rest
        return is_open and bool(np.degrees(timeline.belief.sigma(ATTITUDE).max()) < limit_deg)

    def _is_proven(self, timeline: Timeline) -> bool:
        """Whether a wrong set-up has been ruled out."""
        suite, belief = timeline.suite, timeline.belief
        if suite.context.is_surveyed:
            return True
        is_first = not self._world.has_begun  # or an earlier estimate has proven the IMU
        span_s = belief.t_s - timeline.began_s
        if suite.radio.is_in_doubt(belief, span_s, is_first and belief.t_s - self._failed_s < _FAILED_KEPT_S):
            return False
        return not is_first or suite.imu_faults.is_proven(belief, span_s)

    def _refine(self, winner: Timeline, events: Sequence[Event], now_s: float) -> Timeline:
        """Take in the same data again, with the whole model, from where the search says that they began."""
        suite, prior = refined(partial(self._fresh, now_s), winner.suite, winner.first_smoothed())
        self.timelines = [self._caught_up(suite, prior, events, now_s)]
        return self.timelines[0]

    def _caught_up(self, suite: Suite, prior: Belief, events: Sequence[Event], now_s: float) -> Timeline:
        timeline = Timeline(suite, prior, self._keep_all)
        for event in events:
            timeline.add(event)
        timeline.advance(now_s)
        return timeline

    def _is_wrong(self, timeline: Timeline) -> str:
        suite = timeline.suite
        if trouble := suite.trouble(timeline.belief):
            return trouble
        return "" if self._fits(timeline) and suite.imu_faults.is_plausible(timeline.belief) else DISAGREE

    def _fits(self, timeline: Timeline) -> bool:
        suite, missed = timeline.suite, timeline.missed_shares(_UNHELD_S)
        agrees = suite.context.is_surveyed or suite.deciding_share(missed) < _MISSED_SHARE
        return agrees and not suite.trouble(timeline.belief)

    def _has_turned(self, events: Sequence[Event]) -> bool:
        if not self.timelines or self._at_rest or self._world.has_begun:
            return False
        best = self.timelines[0]
        own = [event.observation for event in events if event.sensor == best.suite.radio.name]
        return best.suite.radio.reconsider(own, best.belief)

    def _is_spent(self, now_s: float) -> bool:
        if not self.timelines:
            return True
        best = self.timelines[0]
        suite, age_s = best.suite, now_s - self._begun_s
        if (age_s > _FAILED_AFTER_S or not self._fits(best)) and (wrong := self._is_wrong(best)):
            if self._failed_s < np.inf:
                self._failure = f"{wrong}: check {suite.radio.suspects}" if wrong == DISAGREE else wrong
            self._rested, self._at_rest = None, False
            # One that soon disagrees may only have begun badly, but not twice running.
            if wrong != DISAGREE or age_s > _FAILED_AFTER_S or self._wrong_s == self._begun_s:
                # Time does not mend swapped cables, and gentle flight fits their mirror image.
                self._failed_s = np.inf if wrong.startswith(MIRRORED) else max(self._failed_s, now_s)
            self._wrong_s = now_s
            return True
        if best.belief.t_s - max(best.newest.held_s, best.began_s) > _UNHELD_S + suite.settings.max_delay_s:
            return True
        if self._at_rest != (suite.imu.quiet_gyro(now_s, suite.settings.zero_velocity) is not None):
            return self._at_rest or not self._is_narrow()
        is_stuck = age_s > 2 * SPAN_S and self._is_sure(best)  # in a doubt that this motion does not resolve
        return is_stuck or (age_s > SPAN_S and not self._at_rest and not self._is_narrow())

    def _is_narrow(self) -> bool:
        """Whether all that are left point the same way."""
        best = self.timelines[0].belief
        apart_rad = max(abs(each.belief.point.error_from(best.point)[HEADING]) for each in self.timelines)
        return bool(max(apart_rad, 2 * best.sigma(HEADING)) < 1.5 * np.pi / HEADINGS)

    def _begin(self, events: Sequence[Event], now_s: float, back_s: float) -> None:
        if self._at_rest and self.timelines:
            self._rested = self.timelines[0].belief
        if self._keep_all and not self._world.has_begun:
            self.given_up += filter(self._fits, self.timelines[:1])
        found = self._proposed(events, now_s, back_s)
        self.timelines, self._begun_s, self._refusal, self._limit = [], now_s, "", ""
        if isinstance(found, str):
            self._refusal = "" if found == self._silence else found
            return
        for suite, prior in found:
            if self._rested:  # rest showed the gyro's bias
                cov = self._rested.cov[GYRO_BIAS, GYRO_BIAS] + _BIAS_CHANGE_RAD_S**2 * np.eye(3)
                prior = prior.with_part(GYRO_BIAS, self._rested.point[GYRO_BIAS], cov)
            self.timelines.append(self._caught_up(suite, prior, events, now_s))
        self._limit = suite.radio.limit(prior)
        if not any(map(self._fits, self.timelines)):
            self.timelines, self._refusal = [], f"{DISAGREE}: check {suite.radio.suspects}"
        is_quiet = suite.imu.quiet_gyro(now_s, suite.settings.zero_velocity) is not None
        self._at_rest = is_quiet and len(found) == 1 and suite.context.is_searching

    def _fresh(self, now_s: float) -> tuple[Suite, Belief]:
        suite = self._new_suite()
        return suite, self._world.inherited(suite, now_s)

    def _proposed(
        self, events: Sequence[Event], now_s: float, back_s: float
    ) -> list[tuple[Suite, Belief]] | str:
        found, world = self._propose(partial(self._fresh, now_s), events, now_s, back_s), self._world
        if isinstance(found, str) or not world.has_begun:
            return found
        return [
            (suite, prior if suite.radio.finds_height else world.at_last_height(prior))
            for suite, prior in found
        ]

    def _thin(self) -> None:
        """Drop the unlikely hypotheses, and those that have become the same as a likelier one."""
        ranked, self.timelines = sorted(self.timelines, key=_cost), []
        for each in ranked:
            is_likely = _cost(each) - _cost(ranked[0]) < _DROP_COST
            if is_likely and not any(_are_alike(each, other) for other in self.timelines):
                self.timelines.append(each)

    def _explain(self, events: Sequence[Event], now_s: float) -> None:
        suite = self.timelines[0].suite if self.timelines else self._new_suite()
        forces = [suite.imu.mean_force(t_s - 0.5, t_s) for t_s in np.arange(now_s, now_s - 3, -0.5)]
        # Smooth flight feels still too, so motion that was once felt is ended only by rest.
        is_smooth = np.linalg.norm(np.std(forces, axis=0)) < _STILL_M_S2
        is_still = self._at_rest or (is_smooth and self.lacking != _NEEDS_MOTION)
        has_failed = now_s - self._failed_s < _FAILED_KEPT_S
        causes = [  # the gravest last
            _TOO_FEW if now_s - events[0].t_s > _LOOK_BACK_S else _GATHERING,
            _NO_MOTION if self.timelines and is_still else "",
            _NEEDS_MOTION if self.timelines and not is_still else "",
            self._refusal,
            self._failure if has_failed else "",
            # An estimate that fails may have strayed, so then only the radio's own guess says where it is.
            self._limit if has_failed or not self.timelines else suite.radio.limit(self.timelines[0].belief),
            suite.radio.fault([event.observation for event in events if event.sensor == suite.radio.name]),
        ]
        gravity, text = max(each for each in enumerate(causes) if each[1])
        if text == self.lacking or gravity >= self._gravity or now_s - self._said_s > _SAID_KEPT_S:
            self.lacking, self._gravity, self._said_s = text, gravity, now_s


def _cost(timeline: Timeline) -> float:
    return timeline.newest.cost + timeline.suite.context.guess.cost


def _are_alike(one: Timeline, other: Timeline) -> bool:
    apart, sigma = np.abs(one.belief.point.error_from(other.belief.point)), other.belief.sigma(slice(None))
    if not np.array_equal(one.suite.radio.turn, other.suite.radio.turn):
        return False
    return bool(apart[HEADING] < _ALIKE_RAD and (apart[POSITION] < 3 * sigma[POSITION]).all())
