"""Random orders of pilot, link, estimator and process events, against what must hold whatever happens.

The judge is the emulated aircraft's own record, not Marvel's view. MARVEL_EXAMPLES sets how many orders.
"""

import os
import random
from collections import deque

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from marvel.control.messages import Phase
from marvel.messages import Status
from tests.emulators.airframe import lifted_and_tilted
from tests.flight.bench import KINDS, SMALL, STEP_S, Bench
from tests.flight.states import initialising

# What happens while a report and then a command are on their way cannot be known.
IN_TRANSIT_S = 0.2
FRESH_S = 0.25
PHASES = (Phase.FLYING, Phase.TAKING_OFF, Phase.ARMING, Phase.COUNTDOWN, Phase.STANDBY)
moments = st.sampled_from([0.05, 0.15, 0.3, 0.6, 1.2, 3.0])


class Outing(RuleBasedStateMachine):
    @initialize(
        # Twice PX4, which tells of a new mode only with its next heartbeat.
        kind=st.sampled_from(["px4", *KINDS]),
        arm=st.booleans(),
        phase=st.sampled_from(PHASES),
        quirks=st.booleans(),
    )
    def begin(self, kind, arm, phase, quirks):
        self.bench = bench = Bench(kind, arm=arm).launch(until=phase)
        bench.aircraft.beats_on_request = bench.aircraft.reports_prearm = not quirks
        self.may_arm, self.random = arm, random.Random(0)
        self.events_seen, self.log_seen = len(bench.code.events), len(getattr(bench.aircraft, "log", ()))
        self.handled_s, self.posed_s = deque(), bench.clock()
        self.kept = deque([bench.node.keeping], maxlen=round(0.5 / STEP_S))
        self.estimator("sound", 0)

    @rule(then_s=moments)
    def wait(self, then_s):
        bench = self.bench
        for _ in range(round(then_s / STEP_S)):
            if bench.body.hand:
                self.handled_s.append(bench.clock())
            bench.step()
            self.kept.append(bench.node.keeping)
            self.check()

    @rule(mode=st.sampled_from(["manual", "steered", "land"]), then_s=moments, alarm=st.booleans())
    def pilot_selects(self, mode, then_s, alarm):
        """What alarms the pilot may well make somebody stop Marvel, too."""
        self.bench.code.set_mode(mode, "pilot")
        self.wait(0.3 if alarm else then_s)
        if alarm:
            self.process("Ctrl-C", then_s)

    @rule(arms=st.booleans(), then_s=moments)
    def pilot_arms_or_disarms(self, arms, then_s):
        (self.bench.code.arm if arms else self.bench.code.disarm)("pilot")
        self.wait(then_s)

    @rule(then_s=moments)
    def failsafe(self, then_s):
        if self.bench.code.flying:
            self.bench.code.set_mode("return", "failsafe")
        self.wait(then_s)

    @rule(presses=st.booleans(), then_s=moments)
    def somebody_picks_it_up(self, presses, then_s):
        if not self.bench.code.flying:
            self.bench.body.hand, self.bench.code.safety_on = lifted_and_tilted, not presses
            self.wait(then_s)
            self.bench.body.set_down()

    @rule(loss=st.sampled_from([0.0, 0.3, 1.0]), then_s=moments)
    def link(self, loss, then_s):
        self.bench.cable.loses = lambda: self.random.random() < loss
        self.wait(then_s)
        if loss == 1:
            self.bench.cable.loses = lambda: False

    @rule(fault=st.sampled_from(["sound", "dead", "late", "lost", "initialising"]), then_s=moments)
    def estimator(self, fault, then_s):
        def estimate(t_s):
            if fault == "initialising":
                return initialising(t_s)
            if fault == "lost":
                return self.bench.perfect_estimate(t_s, status=Status.LOST)
            self.posed_s = t_s - 0.4 * (fault == "late")
            return self.bench.perfect_estimate(self.posed_s)

        self.bench.estimate = None if fault == "dead" else estimate
        self.wait(then_s)
        if fault != "sound":
            self.estimator("sound", 0)

    @rule(what=st.sampled_from(["node dies", "mission dies", "stall", "Ctrl-C"]), then_s=moments)
    def process(self, what, then_s):
        bench, kept = self.bench, self.kept[0]
        if what == "Ctrl-C":
            bench.interrupt()
            self.wait(STEP_S)
            self.may_arm = False
        elif what == "mission dies":
            bench.restart_mission()
        else:
            bench.is_alive = False
            self.wait(then_s)
            if what == "node dies":
                self.may_arm = False
                bench.restart_node(kept)
            bench.is_alive = True
        self.wait(STEP_S)

    def teardown(self):
        """Long enough for a countdown that should not have gone on."""
        if hasattr(self, "kept"):
            self.wait(SMALL["wait_s"] + 1)

    def check(self):
        events = self.bench.code.events
        for index in range(self.events_seen, len(events)):
            t_s, who, what = events[index]
            if who == "marvel":
                self.arms_only_at_rest_and_when_asked(t_s, what, events[:index])
                self.never_overrides_the_pilot(t_s, what, events[:index])
        self.events_seen = len(events)
        self.sends_no_stale_pose()

    def arms_only_at_rest_and_when_asked(self, t_s, what, before):
        if what == "arm":
            assert self.may_arm
            assert ("marvel", "arm") not in [event[1:] for event in before]
            assert not any(t_s - SMALL["wait_s"] < held_s < t_s - IN_TRANSIT_S for held_s in self.handled_s)
            assert t_s - self.posed_s < 1
        elif what == "take off":
            assert not any(t_s - 1 < held_s < t_s - IN_TRANSIT_S for held_s in self.handled_s)

    def never_overrides_the_pilot(self, t_s, what, before):
        """While the motors turn, Marvel commands only an aircraft in its own mode."""
        known = [event for event in before if event[0] < t_s - IN_TRANSIT_S]
        armings = [deed for _, _, deed in known if deed in ("arm", "disarm")]
        if armings[-1:] != ["arm"] or not self.bench.code.armed:
            return
        choices = [event for event in before if event[2] in ("manual", "steered", "land", "return")]
        chosen_s, who, mode = choices[-1] if choices else (0, "pilot", "manual")
        assert mode == "steered" or who == "marvel" or chosen_s >= t_s - IN_TRANSIT_S, (what, before)

    def sends_no_stale_pose(self):
        log = getattr(self.bench.aircraft, "log", ())
        for message in log[self.log_seen :]:
            if message.get_type() == "ODOMETRY":
                assert message.time_usec * 1e-6 - self.posed_s <= FRESH_S + 1e-5
        self.log_seen = len(log)


TestOuting = Outing.TestCase
TestOuting.settings = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("MARVEL_EXAMPLES", 40)),
    stateful_step_count=8,
    suppress_health_check=list(HealthCheck),
)
