"""A 3DM-GX4-45 on a pty. It shares no code with the driver."""

import struct
import time

from tests.emulators.pty_device import PtyDevice

_G = 9.80665


def packet(descriptor_set, *fields):
    payload = b"".join(bytes([len(data) + 2, descriptor]) + data for descriptor, data in fields)
    body = bytes([0x75, 0x65, descriptor_set, len(payload)]) + payload
    low = high = 0
    for byte in body:
        low = (low + byte) & 0xFF
        high = (high + low) & 0xFF
    return body + bytes([low, high])


def at_rest(wall_s):
    return (0.1, 0.0, 0.0), (0.0, 0.0, -_G), 101325.0


class MicroStrainUnit(PtyDevice):
    """`sense(wall_s)` gives (gyro, accel, pressure) in SI units, or None to send nothing."""

    def __init__(self, path, sense=at_rest, base_rate_hz=500, has_barometer=True, deaf_to=0):
        super().__init__(path)
        self.commands = []
        self.clock = time.time
        self._sense = sense
        self._base_rate_hz = base_rate_hz
        self._has_barometer = has_barometer
        self._deaf_to = deaf_to  # this many commands go unanswered

    def power_on(self):
        self._on_s = self.clock()
        self._decimations = {}
        self._enabled = self.running = False
        self._tick = 0
        self._inbox = b""

    def receive(self, data):
        self._inbox += data
        while len(self._inbox) >= 6 and len(self._inbox) >= (size := self._inbox[3] + 6):
            raw, self._inbox = self._inbox[:size], self._inbox[size:]
            assert raw == packet(raw[2], (raw[5], raw[6:-2]))
            self._deaf_to -= 1
            if self._deaf_to < 0:
                self.commands.append(raw)
                self._obey(raw[2], raw[5], raw[6:-2])

    def _obey(self, descriptor_set, command, data):
        error, reply = 0, []
        match descriptor_set, command:
            case 0x01, 0x02:
                self.running = False
            case 0x01, 0x06:
                self.running = True
            case 0x0C, 0x06:
                reply = [(0x83, struct.pack(">H", self._base_rate_hz))]
            case 0x0C, 0x08:
                self._decimations = dict(struct.iter_unpack(">BH", data[2:]))
                error = 3 * (0x17 in self._decimations and not self._has_barometer)
            case 0x0C, 0x11:
                self._enabled = data == b"\x01\x01\x01"
            case _:
                error = 1
        self.write(packet(descriptor_set, (0xF1, bytes([command, error])), *reply))

    def tick(self):
        while (since_s := self._tick / self._base_rate_hz) < self.clock() - self._on_s:
            due = [field for field, decimation in self._decimations.items() if self._tick % decimation == 0]
            self._tick += 1
            if due and self.running and self._enabled and (sensed := self._sense(self._on_s + since_s)):
                gyro, accel, pressure_pa = sensed
                fields = {
                    0x04: struct.pack(">3f", *(part / _G for part in accel)),
                    0x05: struct.pack(">3f", *gyro),
                    0x12: struct.pack(">dHH", since_s, 0, 0),
                    0x17: struct.pack(">f", pressure_pa / 100),
                }
                self.write(packet(0x80, *((field, fields[field]) for field in due)))
