"""One command, from the decision to its acknowledgement."""

import math

from marvel.control.aircraft import Aircraft, Answer, Command

_FRESH_S = 0.1
_ANSWER_S = 0.5
_AFTER_REFUSAL_S = 1.0


class Order:
    """Each try goes out only on a report that is newer than the decision, and fresh.

    A heartbeat may be a second old, and in that second the pilot may have taken the aircraft.
    """

    def __init__(self, aircraft: Aircraft, command: Command, now_s: float) -> None:
        self.command = command
        self.tries = 0
        self.sent_s = -math.inf
        self._aircraft = aircraft
        self._decided_s = now_s

    @property
    def answer(self) -> Answer | None:
        return self._aircraft.answer() if self.tries else None

    def distrust_until(self, t_s: float) -> None:
        self._decided_s = max(self._decided_s, t_s)

    def pursue(self, now_s: float, heard_s: float, most_tries: float, despite_refusal: bool = False) -> None:
        """`heard_s` is that of the report by which the caller still wants this command."""
        answer = self.answer
        refused = answer is not None and not answer.accepted
        due = answer is None or (refused and despite_refusal)
        if not due or self.tries >= most_tries:
            self._aircraft.ask_report()  # to see its effect
        elif now_s - self.sent_s < (_AFTER_REFUSAL_S if refused else _ANSWER_S):
            return
        elif heard_s < self._decided_s or now_s - heard_s > _FRESH_S:
            self._aircraft.ask_report()
        else:
            self._aircraft.send(self.command)
            self.tries, self.sent_s = self.tries + 1, now_s
