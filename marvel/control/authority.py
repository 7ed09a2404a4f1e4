"""Flight authority: the one state machine that decides whether Marvel may command an aircraft.

    STANDBY <-> COUNTDOWN -> ARMING -> TAKING_OFF -> FLYING -> LANDING -> OVER

From ARMING on, trouble leads to LANDING, a mode that Marvel did not choose to RELEASED, and still motors
to OVER. Nothing leads back, so a run has at most one flight. docs/flight.md has the whole table.
"""

import math
from collections.abc import Callable, Sequence

from marvel.control.aircraft import Aircraft, Command, Report
from marvel.control.freshness import StreamAge
from marvel.control.messages import Action, Phase, Setpoint
from marvel.control.order import Order
from marvel.control.preflight import Finding
from marvel.control.rest import Rest

_SETTLE_S = 2.0  # of rest before any countdown, so that a pause in the hand begins none
_PILOTS_COUNTDOWN_S = 3.0  # autopilots disarm after 10 s on the ground
_ARMING_WINDOW_S = 5.0
_LATE_ARMING_S = 2.0  # an unanswered order to arm may still take effect for this long
_LIFT_OFF_S = 10.0
_LONG_LANDING_S = 15.0
_HOLD_AFTER_S = 0.5
_LAND_AFTER_S = 3.5
_UNFIT_HEIGHT_S = 1.0
_SILENCE_S = 3.0
# After a stall, reports that waited in a buffer look fresh until it has drained.
_STALL_S = 0.5
_DRAIN_S = 0.2
_REMINDER_S = 10.0
_NEWS_S = 1.0  # between texts, when the aircraft becomes ready or ceases to be

_BEFORE_FLIGHT = (Phase.STANDBY, Phase.COUNTDOWN, Phase.ARMING)
_IN_COMMAND = (Phase.ARMING, Phase.TAKING_OFF, Phase.FLYING, Phase.LANDING)


class Authority:
    """`say(text, is_trouble)` tells the people around. `failure` says why the mission was not flown whole."""

    def __init__(
        self,
        aircraft: Aircraft,
        rest: Rest,
        say: Callable[[str, bool], None],
        may_arm: bool,
        pilot_may_start: bool,
    ) -> None:
        self.phase = Phase.STANDBY
        self.detail = ""
        self.failure = ""
        self.flown = False
        self._aircraft = aircraft
        self._rest = rest
        self._say = say
        self._may_arm = may_arm
        self._pilot_may_start = pilot_may_start
        self._setpoint = Setpoint(0.0, Action.WAIT)
        self._age = StreamAge(in_flight=True)
        self._report = Report()
        self._order: Order | None = None
        self._reminder = ""
        self._now_s = self._since_s = self._reminded_s = self._armed_s = self._height_fit_s = -math.inf
        self._take_off_s, self._trust_from_s = math.inf, -math.inf
        self._by_pilot = self._had_control = self._maybe_aloft = self._saw_landing = self._completed = False
        self._was_offered = True  # only a choice that was seen to be made counts
        self._mode = self._moves = self._said_s = 0

    @property
    def before_flight(self) -> bool:
        return self.phase in _BEFORE_FLIGHT

    def offer(self, setpoint: Setpoint, now_s: float) -> None:
        self._setpoint = setpoint
        self._age.observe(setpoint.t_s, now_s)

    def resume(self, phase: Phase, failure: str, flown: bool) -> None:
        """After a restart, from what was kept up to half a second before it."""
        self._may_arm, self.failure, self.flown = False, failure, flown
        if phase in (Phase.RELEASED, Phase.OVER):
            self._enter(Phase.RELEASED, "the flight was already over")
        elif phase != Phase.STANDBY:
            self._had_control = self._maybe_aloft = True
            self._completed = phase == Phase.LANDING and not failure
            self._land("the aircraft's node was restarted")

    def end(self, failure: str = "") -> None:
        """The run is to end: land if the aircraft is ours, and begin nothing."""
        if self.phase in (Phase.STANDBY, Phase.COUNTDOWN):
            self._enter(Phase.RELEASED, "the run is ending")
        elif self.phase in _IN_COMMAND and self.phase != Phase.LANDING:
            self._completed = not failure
            self._land(failure or "the run is ending")

    def step(self, now_s: float, failing: Sequence[Finding], height_fit: bool = True) -> None:
        """Call at 20 Hz or more, with the checks that fail and are not waived."""
        stalled, self._now_s = now_s - self._now_s > _STALL_S, now_s
        self._report = self._aircraft.report
        if height_fit or self.before_flight:
            self._height_fit_s = now_s
        if stalled:
            self._trust_from_s = now_s + _DRAIN_S
        if self.before_flight:
            self._prepare(self._obstacle(failing))
        elif self.phase == Phase.RELEASED:
            if self._is_heard() and not self._report.armed:
                self._enter(Phase.OVER, self.detail)
        elif self.phase != Phase.OVER and self._is_still_ours():
            self._command()

    def _prepare(self, obstacle: str) -> None:
        report = self._report
        offered = report.armed and report.selected
        newly_offered, self._was_offered = offered and not self._was_offered, offered or not self._is_heard()
        moved, self._moves = self._rest.moves != self._moves, self._rest.moves
        if self.phase == Phase.ARMING:
            self._arm(obstacle or ("the aircraft moved" if moved else ""))
            return
        # Once somebody else has armed it, people will be at it when it is next at rest.
        self._may_arm &= not report.armed
        action = self._setpoint.action
        if action not in (Action.WAIT, Action.TAKE_OFF):
            self._cancel(self._setpoint.failure or "the mission began too early")
        elif moved and (action == Action.TAKE_OFF or (self.phase == Phase.COUNTDOWN and not self._by_pilot)):
            self._cancel("the aircraft moved")
        elif self.phase == Phase.COUNTDOWN:
            self._count_down(obstacle or ("the aircraft moved" if moved else ""))
        else:
            self._stand_by(obstacle, newly_offered)

    def _obstacle(self, failing: Sequence[Finding]) -> str:
        if not self._is_heard():
            return "the aircraft is not heard"
        if failing:
            return str(failing[0])
        if self._age.age_s(self._now_s) > _HOLD_AFTER_S:
            return "the mission is silent"
        if self._report.airborne:
            return "the aircraft is in the air: a mission begins on the ground"
        if self._rest.duration_s < _SETTLE_S:
            return "the aircraft is not at rest"
        return ""

    def _stand_by(self, obstacle: str, newly_offered: bool) -> None:
        asked = self._setpoint.countdown_s is not None or self._setpoint.action == Action.TAKE_OFF
        arms = self._may_arm and asked
        if not (arms or self._pilot_may_start):
            self.detail = "will not arm"
        elif obstacle:
            self.detail = f"not ready: {obstacle}"
            if newly_offered:
                self._say(f"take-off refused: {obstacle}", True)
            elif not self._report.airborne:
                self._remind(_NEWS_S if self._reminder.startswith("ready") else _REMINDER_S)
        elif arms or newly_offered:
            self._by_pilot, self._mode, self._said_s = not arms, self._report.mode, 0
            length_s = self._setpoint.countdown_s if arms else None
            self._take_off_s = self._now_s + (length_s or _PILOTS_COUNTDOWN_S)
            self._enter(Phase.COUNTDOWN, "")
            self._count_down("")
        else:
            again = "leave the mode and select it again" if self._was_offered else "arm, and select the mode"
            self.detail = f"ready: {again}"
            self._remind(_REMINDER_S if self.detail == self._reminder else _NEWS_S)
            self._aircraft.steer(Action.WAIT)

    def _count_down(self, obstacle: str) -> None:
        report = self._report
        if report.armed != self._by_pilot:
            obstacle = "the pilot has armed it" if report.armed else "the aircraft was disarmed"
        elif report.mode != self._mode:
            obstacle = "the mode was changed"
            if not self._by_pilot:
                self._cancel(obstacle)
                return
        if obstacle:
            self._say(f"countdown stopped: {obstacle}", True)
            self._enter(Phase.STANDBY, f"not ready: {obstacle}")
            return
        self._aircraft.steer(Action.WAIT)
        left_s = math.ceil(self._take_off_s - self._now_s)
        if left_s <= 0:
            self._enter(Phase.ARMING, "arming")
            return
        self.detail = f"take-off in {left_s} s: stand clear"
        if left_s != self._said_s and (left_s <= 5 or left_s % 5 == 0 or not self._said_s):
            self._said_s = left_s
            self._say(self.detail, False)

    def _arm(self, obstacle: str) -> None:
        report, order = self._report, self._order
        answer = order and order.answer
        ours = self._by_pilot or math.isfinite(self._armed_s)
        if not report.steerable and (self._had_control or not (report.selected or report.mode == self._mode)):
            self._release("the mode was changed")
        elif report.armed and not ours:
            self._release("the pilot has armed it")
        elif order and answer and not answer.accepted:
            self._armed_s = -math.inf  # if it is armed after all, then not by us
            self._cancel(f"the aircraft refuses to {order.command}: {answer.reason}")
        elif obstacle or self._setpoint.action not in (Action.WAIT, Action.TAKE_OFF):
            self._cancel(obstacle or self._setpoint.failure or "the mission began too early")
        elif self._now_s - self._since_s > _ARMING_WINDOW_S:
            self._cancel(f"the aircraft did not {order.command}" if order else "the mission did not begin")
        elif self._by_pilot and not report.armed:
            self._cancel("the aircraft was disarmed")
        else:
            self._had_control |= report.steerable
            self._aircraft.steer(Action.WAIT)
            if self._setpoint.action == Action.TAKE_OFF:
                self._launch()

    def _launch(self) -> None:
        if not self._report.steerable:
            if self._aircraft.is_selectable():
                self._pursue(Command.TAKE_CONTROL, most_tries=3)
        elif not self._report.armed:
            self._armed_s = self._pursue(Command.ARM, most_tries=1).sent_s
        elif self._pursue(Command.TAKE_OFF, most_tries=1).tries:
            self.flown = self._maybe_aloft = True
            self._enter(Phase.TAKING_OFF, "taking off")
            self._say(self.detail, False)

    def _is_still_ours(self) -> bool:
        """Steps aside, for good, if the motors have stopped or the mode is not of our choosing."""
        report = self._report
        if math.isinf(report.heard_s):
            return False
        landing = self.phase == Phase.LANDING
        self._saw_landing |= landing and report.landing
        if not report.armed:
            if self._maybe_aloft or report.heard_s > self._armed_s + _LATE_ARMING_S:
                self._fail("the aircraft was disarmed")
                self._enter(Phase.OVER, self.failure or "landed")
            else:  # the order to arm may yet show
                self._aircraft.ask_report()
        elif not (report.landing if self._saw_landing else report.steerable):
            self._release("the pilot or a failsafe has the aircraft")
        elif not self._saw_landing:
            return True
        elif self._now_s - self._since_s > _LONG_LANDING_S:
            # ArduCopter does not see that it is down while it leans against a position error.
            self.detail = "still landing: if it is down, disarm it"
            self._remind(_REMINDER_S)
        return False

    def _command(self) -> None:
        if self.phase != Phase.LANDING and (reason := self._reason_to_land()):
            self._land(reason)
        if self.phase == Phase.LANDING:
            self._aircraft.steer(Action.HOLD)
            self._bring_down()
            return
        action = Action.HOLD if self._age.age_s(self._now_s) > _HOLD_AFTER_S else self._setpoint.action
        if action == Action.FLY and self.phase == Phase.TAKING_OFF:
            self._enter(Phase.FLYING, "flying")
        climbing = self.phase == Phase.TAKING_OFF
        # If it has moved, then either the order arrived or somebody has picked it up.
        if climbing and action == Action.TAKE_OFF and self._rest.moves == self._moves:
            self._pursue(Command.TAKE_OFF, most_tries=3)
        self._aircraft.steer(action, climbing)

    def _reason_to_land(self) -> str:
        setpoint, order = self._setpoint, self._order
        if setpoint.action == Action.LAND:
            self._completed = not setpoint.failure
            return setpoint.failure or "the mission is complete"
        if setpoint.action == Action.WAIT:
            return "the mission was restarted"
        if self._age.age_s(self._now_s) > _LAND_AFTER_S:
            return f"no setpoint for {_LAND_AFTER_S:g} s"
        if self._now_s - self._height_fit_s > _UNFIT_HEIGHT_S:
            return "the height is no longer fit to fly on"
        if self.phase == Phase.TAKING_OFF and order:
            # A repeat is refused too if the first order worked, and only its answer was lost.
            if order.tries == 1 and (answer := order.answer) and not answer.accepted:
                return f"the aircraft refuses to take off: {answer.reason}"
            if self._report.airborne is False and self._now_s - self._since_s > _LIFT_OFF_S:
                return "the aircraft did not take off"
        return ""

    def _bring_down(self) -> None:
        order = self._order
        if order and order.command == Command.DISARM and (answer := order.answer):
            self._maybe_aloft |= not answer.accepted  # an aircraft refuses that only in the air
        command = Command.LAND if self._maybe_aloft else Command.DISARM
        self._pursue(command, most_tries=math.inf, despite_refusal=True)

    def _pursue(self, command: Command, most_tries: float, despite_refusal: bool = False) -> Order:
        if self._order is None or self._order.command != command:
            self._order = Order(self._aircraft, command, self._now_s)
        self._order.distrust_until(self._trust_from_s)
        self._order.pursue(self._now_s, self._report.heard_s, most_tries, despite_refusal)
        return self._order

    def _cancel(self, reason: str) -> None:
        """No take-off in this run. What Marvel may have armed, it disarms."""
        self._fail(f"take-off cancelled: {reason}")
        self._say(self.failure, True)
        self._enter(Phase.LANDING if math.isfinite(self._armed_s) else Phase.RELEASED, self.failure)

    def _land(self, reason: str) -> None:
        self._fail(reason)
        self._say(f"landing: {reason}", not self._completed)
        ours = self._maybe_aloft or math.isfinite(self._armed_s)
        self._enter(Phase.LANDING if ours else Phase.RELEASED, f"landing: {reason}")

    def _release(self, reason: str) -> None:
        self._fail(reason)
        self._say(f"{reason}; Marvel now sends only the pose", True)
        self._enter(Phase.RELEASED, reason)

    def _fail(self, reason: str) -> None:
        if not self._completed:
            self.failure = self.failure or reason

    def _enter(self, phase: Phase, detail: str) -> None:
        self.phase, self.detail, self._since_s = phase, detail, self._now_s

    def _remind(self, after_s: float) -> None:
        if self._is_heard() and self._now_s - self._reminded_s >= after_s:
            self._reminded_s, self._reminder = self._now_s, self.detail
            self._say(self.detail, False)

    def _is_heard(self) -> bool:
        return self._now_s - self._report.heard_s < _SILENCE_S
