"""COMMAND_LONG and its acknowledgement, which names only the kind of command that it answers."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mavlink

_ANSWER_S = 0.4
_REQUEST_TRIES = 3


@dataclass
class Ticket:
    command: int
    params: tuple[float, ...]
    most_tries: int
    tries: int = 0
    sent_s: float = -math.inf
    result: int | None = None  # a MAV_RESULT


class Commands:
    """Commands of one kind go out one at a time, each after the last was answered or given up."""

    def __init__(self, send: Callable[[Any], bool], clock: Callable[[], float]) -> None:
        self.unanswered = 0
        self._send = send
        self._clock = clock
        self._queues: dict[int, list[Ticket]] = {}
        self._lock = threading.Lock()

    def order(self, command: int, *params: float) -> Ticket:
        """Send at once, in place of whatever of its kind is unanswered, and only once."""
        ticket = Ticket(command, params, most_tries=1)
        with self._lock:
            self._queues[command] = [ticket]
            self._transmit(ticket)
        return ticket

    def ask_message(self, message_id: int) -> None:
        self._request(mavlink.MAV_CMD_REQUEST_MESSAGE, message_id)

    def ask_stream(self, message_id: int, rate_hz: float) -> None:
        self._request(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, message_id, 1e6 / rate_hz)

    def acknowledge(self, command: int, result: int) -> None:
        with self._lock:
            queue = self._queues.get(command)
            if queue and queue[0].tries and result != mavlink.MAV_RESULT_IN_PROGRESS:
                queue.pop(0).result = result

    def tick(self) -> None:
        with self._lock:
            for queue in self._queues.values():
                if queue and abs(self._clock() - queue[0].sent_s) >= _ANSWER_S:
                    if queue[0].tries < queue[0].most_tries:
                        self._transmit(queue[0])
                    else:
                        self.unanswered += 1
                        queue.pop(0)

    def _request(self, command: int, *params: float) -> None:
        """Harmless if it is carried out twice, so it is repeated until it is answered."""
        with self._lock:
            queue = self._queues.setdefault(command, [])
            if all(ticket.params != params for ticket in queue):
                queue.append(Ticket(command, params, _REQUEST_TRIES))

    def _transmit(self, ticket: Ticket) -> None:
        params = (*ticket.params, *[0.0] * (7 - len(ticket.params)))
        target = (0, mavlink.MAV_COMP_ID_AUTOPILOT1)
        self._send(mavlink.MAVLink_command_long_message(*target, ticket.command, ticket.tries, *params))
        ticket.tries, ticket.sent_s = ticket.tries + 1, self._clock()
