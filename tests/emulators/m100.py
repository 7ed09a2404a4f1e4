"""A DJI M100's serial port. It shares no code with the driver."""

import struct
import time

from tests.emulators.pty_device import PtyDevice

ON_GROUND, IN_AIR, LANDING = 1, 3, 4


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


class M100(PtyDevice):
    """Set its attributes to make it misbehave."""

    def __init__(self, path, app_id=1234):
        super().__init__(path)
        self.app_id = app_id
        self.switch_at_f = True
        self.noisy = False  # sends garbage, and loses the first ACK of every request
        self.status = ON_GROUND
        self.onboard_in_control = False
        self.moves = []  # mode, roll, pitch, climb, yaw rate
        self.tasks = []
        self.control_requests = self.activations = 0
        self._broadcast_s = 0.0

    def power_on(self):
        self.activated = self._broadcasting = False
        self._buffer = b""
        self._last_answer = None

    def pilot_takes_over(self, notice=True):
        with self.lock:
            self.onboard_in_control = False
            if notice:
                self.write(framed(b"\x02\x01\x04"))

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
                self.write(answer[:-1] + b"?" if self.noisy else answer)

    def tick(self):
        if self._broadcasting and time.monotonic() > self._broadcast_s:
            self._broadcast_s = time.monotonic() + 0.02
            if self.noisy:
                self.write(b"\xaa\xaa\x13\x00 noise")
            motion = bytes(9 + 16 + 12 + 13 + 12 + 25)
            self.write(framed(b"\x02\x00\x3f\x00" + motion))
            controller = bytes([2, 0x0A if self.onboard_in_control else 0])
            self.write(framed(b"\x02\x00\x3f\x0e" + motion + bytes([self.status, 87]) + controller))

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
            self.status = {4: IN_AIR, 6: LANDING}[arguments[1]]
            return 2
        if command == b"\x01\x03":
            self.moves.append(struct.unpack("<B4f", arguments))
        return 1

    def _hand_over(self, to_onboard):
        if not self.switch_at_f:
            return 0
        self.control_requests += 1
        if self.control_requests % 2:  # a request counts only when it is made twice
            return 3 if to_onboard else 4
        self.onboard_in_control = to_onboard
        return 2 if to_onboard else 1
