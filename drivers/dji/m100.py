"""Flies an M100 by tilt, climb rate and yaw rate. It takes no pose from outside."""

import math
import time
from collections.abc import Callable

from drivers.dji import commands
from drivers.dji.commands import FlightStatus, Task
from drivers.dji.frames import Frame, Parser, encode
from drivers.serial_port import SerialPort
from marvel.control.freshness import Watchdog
from marvel.control.messages import Action, Steering

_RETRY_S = 0.3
_SILENCE_S = 2.0
_RELIABLE_SESSION = 2
_FLYING = (FlightStatus.TAKING_OFF, FlightStatus.IN_AIR, FlightStatus.LANDING)


class M100:
    """Never blocks. Takes off at most once, and never takes back control that the pilot has taken."""

    def __init__(
        self, port: SerialPort, app_id: int, clock: Callable[[], float] = time.time, restarted: bool = False
    ) -> None:
        self.parser = Parser()
        self.fault = ""  # the aircraft's latest refusal, with its cure
        self.activated = self.in_control = self.overruled = self.flown = False
        self.status: int | None = None
        self.battery_percent: int | None = None
        self._port = port
        self._app_id = app_id
        self._clock = clock
        self._watchdog = Watchdog(restarted)
        self._steering: Steering | None = None
        self._action = Action.WAIT
        self._sequence = self._tasks = 0
        self._pending: tuple[Frame, Callable[[int], None]] | None = None
        self._asked_s = self._heard_s = -math.inf
        self._reconnects = port.reconnects
        self._control_shown = self._take_off_sent = False

    @property
    def alive(self) -> bool:
        return self._clock() - self._heard_s < _SILENCE_S

    @property
    def finished(self) -> bool:
        """Whether the flight is over, or was called off, and the aircraft is known to be down."""
        down = self.alive and self.status == FlightStatus.ON_GROUND
        return down and (self.flown or self._action == Action.LAND)

    def offer(self, steering: Steering) -> None:
        self._steering = steering
        self._watchdog.observe(steering.setpoint.action, steering.t_s, self._clock())

    def tick(self) -> None:
        """Call at 50 Hz."""
        for frame in self.parser.feed(self._port.read()):
            self._receive(frame)
        if self._port.reconnects != self._reconnects:  # it may have been power-cycled
            self._reconnects, self.activated, self._pending = self._port.reconnects, False, None
        action = self._watchdog.action(self._clock())
        if action != self._action:  # a take-off that is still unanswered must not be repeated now
            self._action, self._pending = action, None
        if self.in_control and self.status == FlightStatus.IN_AIR:
            steers = action in (Action.TAKE_OFF, Action.FLY)
            self._write(commands.move(self._steering if steers else None))
        if abs(self._clock() - self._asked_s) >= _RETRY_S:
            self._ask()

    def close(self) -> None:
        """Order a landing if the aircraft may be in the air; otherwise hand it back to the pilot."""
        if self.in_control:
            flying = self.status in _FLYING or (self._take_off_sent and not self.flown)
            for _ in range(3):  # there will be no second chance, and a release counts only when repeated
                self._write(self._task(Task.LAND) if flying else commands.RELEASE_CONTROL, _RELIABLE_SESSION)
        self._port.close()

    def _ask(self) -> None:
        """Repeat the unanswered request, or make the next one. An answer alone moves things on."""
        if self._pending:
            self._port.write(encode(self._pending[0]))
            self._asked_s = self._clock()
        elif not self.activated:
            self._request(commands.activate(self._app_id), self._on_activation)
        elif not self.alive:
            self._request(commands.SET_RATES, lambda _: None)
        elif self.overruled:
            return
        elif self._action == Action.TAKE_OFF and self.status == FlightStatus.ON_GROUND and not self.flown:
            if self.in_control:
                self._take_off_sent = True
                self._request(self._task(Task.TAKE_OFF), self._on_task)
            else:
                self._request(commands.TAKE_CONTROL, self._on_control)
        elif self._action == Action.LAND and self.in_control and self.status == FlightStatus.IN_AIR:
            self._request(self._task(Task.LAND), self._on_task)

    def _receive(self, frame: Frame) -> None:
        if frame.is_ack:
            if self._pending and frame.sequence == self._pending[0].sequence and len(frame.data) == 2:
                on_answer, self._pending = self._pending[1], None
                on_answer(int.from_bytes(frame.data, "little"))
        elif frame.data.startswith(commands.CONTROL_LOST):
            self._lose_control()
        elif telemetry := commands.read_telemetry(frame.data):
            if telemetry.status is not None:
                self.status, self._heard_s = telemetry.status, self._clock()
                self.flown |= self.in_control and self.status in _FLYING
            if telemetry.battery_percent is not None:
                self.battery_percent = telemetry.battery_percent
            if telemetry.onboard_in_control and not self.overruled:
                # This also lets a restarted driver land the flight that it began.
                self._control_shown = self.in_control = True
            elif telemetry.onboard_in_control is False and self._control_shown:
                self._lose_control()

    def _lose_control(self) -> None:
        if self.in_control:
            self.in_control, self.overruled, self._pending = False, True, None

    def _on_activation(self, code: int) -> None:
        self.activated = code == commands.ACTIVATED
        if self.activated:
            self.fault = ""
            self._request(commands.SET_RATES, lambda _: None)
        else:
            self.fault = (
                f"the M100 refuses activation: {commands.ACTIVATION_FAULTS.get(code, f'code {code}')}"
            )

    def _on_control(self, code: int) -> None:
        if code == commands.CONTROL_TAKEN:
            self.in_control, self.fault = True, ""
        elif code != commands.CONTROL_PENDING:  # by design, the first request only ever gets this
            self.fault = f"the M100 withholds control: {commands.CONTROL_FAULTS.get(code, f'code {code}')}"

    def _on_task(self, code: int) -> None:
        self.fault = (
            "" if code == commands.TASK_STARTED else f"the M100 refuses to {self._action}: see DJI GO"
        )

    def _task(self, task: Task) -> bytes:
        self._tasks += 1
        return commands.start_task(task, self._tasks)

    def _request(self, data: bytes, on_answer: Callable[[int], None]) -> None:
        self._pending = self._write(data, _RELIABLE_SESSION), on_answer
        self._asked_s = self._clock()

    def _write(self, data: bytes, session: int = 0) -> Frame:
        self._sequence = (self._sequence + 1) % 2**16
        frame = Frame(self._sequence, session, False, data)
        self._port.write(encode(frame))
        return frame
