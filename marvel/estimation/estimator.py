"""The estimator: starting, tracking, publishing, and starting again in the same world."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from marvel.errors import InputError
from marvel.estimation import checkpoint, presets
from marvel.estimation.forecast import Forecast, Judgement, calibration, no_state, to_state
from marvel.estimation.inbox import Inbox
from marvel.estimation.monitor import Monitor
from marvel.estimation.onboard import Onboard
from marvel.estimation.sensors.ranges import anchors
from marvel.estimation.settings import Settings
from marvel.estimation.start.hypotheses import Hypotheses
from marvel.estimation.state import POSITION, Belief
from marvel.estimation.suite import Suite
from marvel.estimation.timeline import Event, Timeline
from marvel.estimation.world import World
from marvel.messages import (
    BaroBatch,
    Fix,
    ImuBatch,
    Observation,
    RangefinderBatch,
    Ranges,
    State,
    Status,
    Update,
)
from marvel.rig import Rig

MAX_CLOCK_GAP_S = 3600.0
_APART_SIGMAS = 5.0
# A fresh start runs beside an estimate that has been lost for this long.
_REPLACE_AFTER_S = 1.5


@dataclass
class Spell:
    """An estimate, until when it was healthy, and the world's first position."""

    timeline: Timeline
    sound_s: float
    first_m: np.ndarray


class Estimator:
    """Feed it samples and fixes as they come. The result depends on their order alone, never on a clock.

    `with_ranges` adds plain ranges to a backscatter method. `kept` is what `keep` gave in a process that has
    since died. With `keep_all`, `spells` holds the whole flight, for `marvel smooth`.
    """

    def __init__(
        self,
        rig: Rig,
        settings: Settings | None = None,
        *,
        preset: presets.Preset | None = None,
        with_ranges: bool = False,
        kept: dict[str, Any] | None = None,
        keep_all: bool = False,
    ) -> None:
        self._rig, self._settings = rig, settings or Settings()
        self._preset = preset or presets.preset(self._settings.method, rig, with_ranges)
        self._radio = next(iter(self._preset.sensors))
        self._onboard, self._inbox, self._world = Onboard(rig, self._settings), Inbox(), World()
        self._monitor = Monitor(self._settings)
        self._start = Hypotheses(self._preset.propose, self._suite, self._world, keep_all)
        self._keep_all = keep_all
        self.spells: list[Spell] = []
        self._forecast: Forecast | None = None
        self._published_s = self._settled_s = self._now_s = -np.inf
        self._replaced = 0
        suite = self._suite()  # a mistake in a user's sensor shows now, not at the start
        self._kept = kept
        if kept:
            self._world.trust(checkpoint.unpack(kept, suite))
            self._world.first_m, self._replaced = np.array(kept["first_m"]), kept["resets"]

    def add_baro(self, batch: BaroBatch) -> None:
        self.settle()
        self._revise(self._onboard.add_baro(batch))

    def add_rangefinder(self, batch: RangefinderBatch) -> None:
        self.settle()
        self._revise(self._onboard.add_rangefinder(batch))

    def add_imu(self, batch: ImuBatch) -> list[State]:
        """The states to publish for these samples."""
        self.settle()
        if self._kept and np.isfinite(batch.times_s).any():
            self._resume(self._kept, np.nanmin(batch.times_s))
        states, imu = [], self._onboard.imu
        times_s = imu.add(batch)
        if not self._has_imu:
            return [no_state(t_s, self._start.lacking) for t_s in times_s.tolist()]
        for t_s in times_s.tolist():
            # Publish now if waiting for the next sample would overrun the period.
            if t_s + 0.9 * imu.spacing_s >= self._published_s + 1 / self._settings.publish_hz:
                self._settle(self._now_s - 1.0)  # however long the batch is
                self._published_s = t_s
                self._catch_up(t_s)
                states.append(self._state(t_s, may_begin=True))
        return states

    def add_fix(self, fix: Fix) -> Update:
        if self._radio == "ranges":
            raise InputError("method `ranges` takes no fixes: to use both, choose method `tight`")
        return self._add(fix.t_s, Event(fix.epoch_s, self._radio, fix))

    def add_ranges(self, ranges: Ranges) -> Update:
        assert "ranges" in self._preset.sensors, "make the estimator `with_ranges`"
        anchors.check(ranges)
        return self._add(ranges.t_s, Event(ranges.t_s, "ranges", ranges))

    def add_observation(self, observation: Observation) -> Update:
        if observation.sensor not in self._settings.sensors:
            raise InputError(
                f"an observation came from '{observation.sensor}', but the estimator's `sensors` are:"
                f" {', '.join(self._settings.sensors) or 'none'}. Add it there."
            )
        return self._add(observation.t_s, Event(observation.epoch_s, observation.sensor, observation))

    def settle(self) -> None:
        """Do the slow work that is due. Call it after publishing; otherwise the next message waits for it."""
        self._settle(self._now_s)

    def keep(self) -> dict[str, Any] | None:
        """The last healthy estimate as JSON values, once the world has begun."""
        if not self._world.has_begun or self._kept:
            return self._kept
        sound = not self._monitor.trouble  # one that is contradicted is not to be carried on
        node = self._world.last(sound)
        samples = self._onboard.imu.samples.bracket(node.belief.t_s - 0.1, node.belief.t_s)[1]
        return checkpoint.pack(node) | {
            "imu": samples.mean(axis=0).tolist(),
            "resets": self._resets,
            "sound": sound,
            "first_m": self._world.first_m.tolist(),
            "levels": self._timeline.suite.context.levels if self._timeline else {},
        }

    def counts(self) -> dict[str, float]:
        onboard = self._onboard
        return {
            "imu_skipped": onboard.imu.samples.skipped,
            "imu_gaps": onboard.imu.gaps,
            "imu_clipped_s": round(onboard.imu.clipped_s, 1),
            "height_skipped": onboard.altitudes_m.skipped + onboard.ground_distances_m.skipped,
            "late_fixes": self._inbox.dropped,
            "resets": self._resets,
            "window_solves": self._timeline.solves if self._timeline else 0,
        }

    def whole_flight(self) -> list[Spell]:
        """What `marvel smooth` solves: `spells`, or the best hypotheses if no heading was ever found."""
        tries = self._start.given_up + self._start.timelines[:1]
        return self.spells or [Spell(each, np.inf, self._world.first_m) for each in tries]

    @property
    def _timeline(self) -> Timeline | None:
        return self.spells[-1].timeline if self.spells else None

    @property
    def _running(self) -> list[Timeline]:
        return [spell.timeline for spell in self.spells[-1:]] + self._start.timelines

    @property
    def _resets(self) -> int:
        return self._replaced + (self._timeline.window.rebuilds if self._timeline else 0)

    @property
    def _has_imu(self) -> bool:
        return len(self._onboard.imu.samples.times_s) >= 2

    def _suite(self) -> Suite:
        return Suite(self._rig, self._settings, self._onboard, self._preset.sensors)

    def _revise(self, times_s: np.ndarray) -> None:
        for timeline in self._running if len(times_s) else ():
            oldest_s = timeline.belief.t_s - self._settings.max_delay_s
            timeline.revise(times_s[times_s > oldest_s].min(initial=np.inf))

    def _add(self, t_s: float, event: Event) -> Update:
        self.settle()
        self._inbox.add(event)
        if not self._has_imu:
            return Update(t_s, no_state(t_s, "no IMU sample has come yet"), {})
        now_s = self._onboard.imu.samples.newest_s
        if not abs(event.t_s - now_s) < MAX_CLOCK_GAP_S:
            ours = event.sensor in self._preset.sensors
            source = "radio's time" if ours else f"epoch_s of '{event.sensor}'"
            raise InputError(
                f"the {source} is {event.t_s:.1f} s and the IMU's {now_s:.1f} s, "
                f"{abs(event.t_s - now_s):.0f} s apart: they are on different clocks. "
                + ("Set radio_start_s in the rig to the IMU's time." if ours else "Stamp it on the IMU's.")
            )
        self._catch_up(now_s)
        # The world begins with a published state, not with an update.
        state, timeline = self._state(now_s, may_begin=False), next(iter(self._running), None)
        is_known = timeline and np.isfinite(state.position_m).all()
        found = (
            calibration(timeline.suite, timeline.belief, self._world.first_m) if timeline and is_known else {}
        )
        return Update(t_s, state, found)

    def _catch_up(self, now_s: float) -> None:
        self._now_s = now_s
        oldest_s = max(now_s - self._settings.max_delay_s, self._onboard.imu.samples.times_s[0])
        events = self._inbox.due(oldest_s, now_s)
        for timeline in self._running:
            for event in events:
                timeline.add(event)
            timeline.advance(now_s)

    def _settle(self, due_s: float) -> None:
        """Solve the window and weigh the hypotheses, unless that was last done at `due_s` or after."""
        if self._settled_s >= due_s:
            return
        now_s = self._settled_s = self._now_s
        if timeline := self._timeline:
            if timeline.is_due(now_s):
                timeline.solve(now_s)
            timeline.retire()
        if timeline and now_s - self.spells[-1].sound_s < _REPLACE_AFTER_S:
            return self._start.clear()
        # Whatever broke the last estimate would spoil a start too.
        since_s = self.spells[-1].sound_s if self.spells and self._world.has_begun else -np.inf
        winner = self._start.review([event for event in self._inbox.recent if event.t_s > since_s], now_s)
        if winner and timeline and not self._monitor.trouble and _are_apart(timeline.belief, winner.belief):
            self._start.clear()  # a radio that has locked on to a reflection fits the IMU just as well
        elif winner:
            self._replaced = self._resets + bool(self.spells and self._world.has_begun)
            if not (self._keep_all and self._world.has_begun):
                self.spells.clear()
            self._adopt(winner, now_s)
            self._monitor.replaced(winner.newest.held_s, now_s)

    def _adopt(self, timeline: Timeline, now_s: float) -> None:
        timeline.suite.context.has_heading = True
        self.spells.append(Spell(timeline, now_s, self._world.first_m))
        self._start.clear()
        self._forecast = None

    def _resume(self, kept: dict[str, Any], t_s: float) -> None:
        """Carry on from what was kept, across the gap in the IMU's samples."""
        self._kept, suite, belief = None, self._suite(), self._world.last(True).belief
        if kept["sound"] and abs(t_s - belief.t_s) < self._settings.start.resume_within_s:
            suite.recall(self._world.last(True).memories)
            suite.context.levels = kept["levels"]
            self._onboard.imu.begin_before(t_s, belief.t_s, np.array(kept["imu"]))
            self._adopt(Timeline(suite, suite.after_unseen(belief, t_s - belief.t_s)), t_s)
            self._monitor.resume()

    def _state(self, t_s: float, may_begin: bool) -> State:
        timeline = self._timeline
        if not timeline:
            return self._without_heading(t_s, self._start.lacking)
        belief = self._carried(timeline, t_s)
        judged = self._monitor.judge(belief)
        if not self._world.has_begun:
            if not may_begin or self._monitor.trouble:
                return self._without_heading(t_s, self._monitor.trouble or self._start.lacking)
            belief = self._begin_world(timeline, belief)
            judged = self._monitor.judge(belief)
        if judged.status != Status.LOST:
            self.spells[-1].sound_s = t_s
        self._monitor.status = judged.status
        if judged.status == Status.TRACKING or not self._world.has_begun:
            self._world.trust(timeline.newest)
        return self._published(timeline, belief, judged)

    def _begin_world(self, timeline: Timeline, belief: Belief) -> Belief:
        """Pin the origin where the vehicle is now."""
        timeline.add(Event(belief.t_s, timeline.suite.origin.name, True))
        timeline.advance(belief.t_s, at_once=True)
        return self._carried(timeline, belief.t_s)

    def _without_heading(self, t_s: float, lacking: str) -> State:
        timeline = next(iter(self._running), None)
        if not timeline or not t_s - timeline.newest.held_s < self._settings.lost_after_s:
            return no_state(t_s, lacking)
        belief = self._carried(timeline, t_s)
        if len(self._start.timelines) > 1:
            belief.cov[POSITION, POSITION] += self._start.rival_cov_m2()
        return self._published(timeline, belief, Judgement(Status.INITIALISING, lacking))

    def _published(self, timeline: Timeline, belief: Belief, judged: Judgement) -> State:
        gyro_rad_s, mount = (
            self._onboard.imu.mean_gyro(belief.t_s, 0.0),
            timeline.suite.mount(timeline.belief),
        )
        return to_state(timeline.suite, belief, gyro_rad_s, mount, judged, self._resets)

    def _carried(self, timeline: Timeline, t_s: float) -> Belief:
        self._world.place(timeline.suite, timeline.belief)
        if not self._forecast or self._forecast.source is not timeline.belief:
            self._forecast = Forecast(timeline.suite, timeline.belief, self._world.first_m)
            if timeline is self._timeline:
                self._monitor.follow(timeline, self._world, t_s)
        return self._forecast.at(t_s)


def _are_apart(one: Belief, other: Belief) -> bool:
    """Whether two estimates' horizontal positions contradict each other."""
    apart_m = (one.point.position_m - other.point.position_m)[:2]
    cov_m2 = (one.cov + other.cov)[POSITION, POSITION][:2, :2]
    return bool(apart_m @ np.linalg.solve(cov_m2, apart_m) > _APART_SIGMAS**2)
