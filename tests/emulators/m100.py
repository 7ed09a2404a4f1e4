"""A DJI M100's serial port. It shares no code with the driver."""

import math
import struct
import time

from tests.emulators.airframe import GRAVITY_M_S2, Airframe, Sticks
from tests.emulators.pty_device import PtyDevice

ON_GROUND, MOTORS_ON, IN_AIR, LANDING = 1, 2, 3, 4
_SPOOL_UP_S, _TAKE_OFF_M, _STALE_MOVE_S = 1.0, 1.2, 0.3


def crc(data, polynomial, size):
    value = 0x3AA3
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = (value >> 1) ^ polynomial if value & 1 else value >> 1
    return value.to_bytes(size, "little")


def framed(data, sequence=0, flags=0):
    header = struct.pack("<BHB4xH", 0xAA, len(data) + 16, flags, sequence)
    body = header + crc(header, 0xA001, 2) + data
    return body + crc(body, 0xEDB88320, 4)


class FlightController:
    """The protocol and the flying, on any transport. Set its attributes to make it misbehave."""

    def __init__(self, app_id=1234, body=None, clock=time.time):
        self.app_id, self.body, self.clock = app_id, body or Airframe(), clock
        self.switch_at_f = True
        self.noisy = False  # sends garbage, and loses every other ACK
        self.safety_on = False  # refuses to start the motors
        self.status = ON_GROUND
        self.onboard_in_control = False
        self.moves = []  # mode, roll, pitch, climb, yaw rate
        self.tasks = []
        self.events = []  # time, who, and what
        self.control_requests = self.activations = 0
        self._broadcast_s = self._moved_s = self._idle_since_s = -math.inf
        self._climb_from_s = math.inf
        self._acks = 0
        self.power_on()

    @property
    def armed(self):
        return self.status != ON_GROUND

    @property
    def flying(self):
        return self.status in (IN_AIR, LANDING)

    def power_on(self):
        self.activated = self._broadcasting = False
        self._buffer = b""
        self._last_answer = None

    def arm(self, who):
        if not self.armed and not self.safety_on:
            self.events.append((self.clock(), who, "arm"))
            self.status, self._idle_since_s = MOTORS_ON, self.clock()
        return self.armed

    def disarm(self, who):
        if self.status == MOTORS_ON:
            self.events.append((self.clock(), who, "disarm"))
            self.status, self._climb_from_s = ON_GROUND, math.inf
        return not self.armed

    def set_mode(self, mode, who, notice=True):
        """The pilot's switch is at F for `steered`. A failsafe's `land` takes control too."""
        self.events.append((self.clock(), who, mode))
        self.switch_at_f = mode == "steered" if who == "pilot" else self.switch_at_f
        if mode != "steered":
            if self.onboard_in_control and notice:
                self.write(framed(b"\x02\x01\x04"))
            self.onboard_in_control, self._climb_from_s = False, math.inf
            self.status = self.status if not self.flying else LANDING if mode == "land" else IN_AIR

    def receive(self, data):
        self._buffer += data
        while len(self._buffer) >= 12:
            length, session, sequence = struct.unpack_from("<xHB4xH", self._buffer)
            if len(self._buffer) < length:
                return
            frame, self._buffer = self._buffer[:length], self._buffer[length:]
            assert frame == framed(frame[12:-4], sequence, session), "the driver sent a bad frame"
            if session == 0:
                self._carry_out(frame[12:-4])
            elif self._last_answer and self._last_answer[0] == sequence:
                self.write(self._last_answer[1])
            else:
                answer = framed(struct.pack("<H", self._carry_out(frame[12:-4])), sequence, session | 0x20)
                self._last_answer = sequence, answer
                self._acks += 1
                self.write(answer[:-1] + b"?" if self.noisy and self._acks % 2 else answer)

    def tick(self):
        self._fly()
        if self._broadcasting and self.clock() > self._broadcast_s:
            self._broadcast_s = self.clock() + 0.02
            if self.noisy:
                self.write(b"\xaa\xaa\x13\x00 noise")
            motion = (
                bytes(9 + 16 + 12 + 13) + struct.pack("<3f", *self.body.rate_rad_s * (1, -1, -1)) + bytes(25)
            )
            sticks = struct.pack("<6h", 0, 0, 0, 0, 8000 if self.switch_at_f else -8000, -4545)
            controller = bytes([2, 0x0A if self.onboard_in_control else 0])
            self.write(framed(b"\x02\x00\xbf\x0e" + motion + sticks + bytes([self.status, 87]) + controller))

    def _fly(self):
        now_s, body, sticks = self.clock(), self.body, Sticks()
        if self.status == LANDING:
            sticks = Sticks(climb_m_s=-0.5)
        elif now_s > self._climb_from_s and body.position_m[2] < _TAKE_OFF_M:
            sticks = Sticks(climb_m_s=0.8)
        elif self.onboard_in_control and now_s - self._moved_s < _STALE_MOVE_S:
            _, roll_deg, pitch_deg, climb_m_s, yaw_rate_deg_s = self.moves[-1]
            level_m_s2 = (-GRAVITY_M_S2 * math.radians(angle) for angle in (pitch_deg, roll_deg))
            sticks = Sticks(*level_m_s2, climb_m_s, -math.radians(yaw_rate_deg_s))
        if body.position_m[2] >= _TAKE_OFF_M and self.flying:
            self._climb_from_s = math.inf
        if self.status == MOTORS_ON and sticks.climb_m_s > 0.1:
            self.status = IN_AIR
            self.events.append((now_s, "aircraft", "lift off"))
        elif self.status == MOTORS_ON and now_s - self._idle_since_s > 10:
            self.disarm("autopilot")
        elif self.status == LANDING and body.on_ground:
            self.status = ON_GROUND
        body.sticks = sticks if self.armed else None

    def _carry_out(self, data):
        command, arguments = data[:2], data[2:]
        if command == b"\x00\x01":
            app_id, _, version, _ = struct.unpack("<III32s", arguments)
            self.activated = (app_id, version) == (self.app_id, 0x03010A00)
            self.activations += self.activated
            return 0 if self.activated else 6
        if not self.activated:
            return 0xFF01
        if command == b"\x00\x10":
            self._broadcasting = len(arguments) == 16 and arguments[9] in (1, 2, 3, 4)
            return 0 if self._broadcasting else 1
        if command == b"\x01\x00":
            return self._hand_over(arguments == b"\x01")
        if command == b"\x01\x01" and self.onboard_in_control:
            self.tasks.append(arguments[1])
            return 2 if self._start_task(arguments[1]) else 1
        if command == b"\x01\x05" and self.onboard_in_control:
            return 0 if self.disarm("marvel") else 3
        if command == b"\x01\x03":
            self.moves.append(struct.unpack("<B4f", arguments))
            self._moved_s = self.clock()
        return 1

    def _start_task(self, task):
        if task == 4 and not self.armed and self.arm("marvel"):
            self._climb_from_s = self.clock() + _SPOOL_UP_S
            return True
        if task == 6 and self.status == IN_AIR:
            self.events.append((self.clock(), "marvel", "land"))
            self.status, self._climb_from_s = LANDING, math.inf
            return True
        return False

    def _hand_over(self, to_onboard):
        if not self.switch_at_f:
            return 0
        self.control_requests += 1
        if self.control_requests % 2:  # a request counts only when it is made twice
            return 3 if to_onboard else 4
        self.onboard_in_control = to_onboard
        if to_onboard:
            self.events.append((self.clock(), "marvel", "steered"))
        return 2 if to_onboard else 1


class M100(FlightController, PtyDevice):
    def __init__(self, path, **settings):
        PtyDevice.__init__(self, path)
        FlightController.__init__(self, **settings)
