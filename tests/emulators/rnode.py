"""RNode modems on ptys, and the air between them. They share no code with the driver."""

import random
import time
from collections import deque

from tests.emulators.pty_device import PtyDevice

_SLOT_S = 0.024
_BYTE_S = 10 / 115200


class Air:
    """Loses packets, and delays the rest by `delay_s` from their leaving one modem."""

    def __init__(self, loss=0.0, delay_s=(0.0, 0.0), seed=0):
        self.modems = []
        self.packets = []
        self.random = random.Random(seed)
        self._loss = loss
        self._delay_s = delay_s

    def carry(self, sender, packet, left_s):
        self.packets.append(packet)
        for modem in self.modems:
            if modem is not sender and modem.tuning == sender.tuning and self.random.random() >= self._loss:
                modem.inbound.append((left_s + self.random.uniform(*self._delay_s), packet))


class RNodeModem(PtyDevice):
    """With `backs_off`, it acts as firmware 1.86 under load: 15 to 28 slots before each packet."""

    def __init__(self, path, air, backs_off=False, max_power_dbm=17):
        super().__init__(path)
        self.inbound = deque()
        self.longest_queue = 0
        self.interference_dbm = None  # while there is any, it sends nothing
        self._air = air
        self._backs_off = backs_off
        self._max_power_dbm = max_power_dbm
        air.modems.append(self)

    @property
    def tuning(self):
        return [self.settings.get(command) for command in (1, 2, 4)]

    @property
    def radio_on(self):
        return self.settings.get(6) == 1

    def power_on(self):
        self.settings = {}
        self._inbox = b""
        self._queue = deque()
        self._leaves_s = None
        self._airtime = self._report_s = 0

    def receive(self, data):
        *frames, self._inbox = (self._inbox + data).split(b"\xc0")
        for body in filter(None, frames):
            self._obey(body[0], body[1:].replace(b"\xdb\xdc", b"\xc0").replace(b"\xdb\xdd", b"\xdb"))

    def _obey(self, command, data):
        if command == 0:
            assert len(data) <= 508
            self._queue.append(data)
            self.longest_queue = max(self.longest_queue, len(self._queue))
        elif (command, data) == (8, b"\x73"):
            self._reply(8, b"\x46")
        elif 1 <= command <= 6:
            value = int.from_bytes(data)
            if command == 1:
                value = (value * 2**19 // 32_000_000) * 32_000_000 // 2**19
            if data != b"\xff":
                self.settings[command] = min(value, self._max_power_dbm) if command == 3 else value
            self._reply(command, self.settings.get(command, 0).to_bytes(len(data)))

    def _reply(self, command, data):
        escaped = data.replace(b"\xdb", b"\xdb\xdd").replace(b"\xc0", b"\xdb\xdc")
        self.write(bytes([0xC0, command]) + escaped + b"\xc0")

    def tick(self):
        now_s = time.time()
        self._transmit(now_s)
        while self.inbound and now_s >= self.inbound[0][0] + self._backs_off * _BYTE_S * len(
            self.inbound[0][1]
        ):
            _, packet = self.inbound.popleft()
            if self.radio_on:
                self._reply(0x23, bytes([157 - 71]))
                self._reply(0x24, (-10).to_bytes(1, signed=True))
                self._reply(0, packet)
        if self._backs_off and self.radio_on and now_s >= self._report_s:
            self._report_s = now_s + 1
            interference = 0xFF if self.interference_dbm is None else 157 + self.interference_dbm
            self._reply(0x25, self._airtime.to_bytes(2) + bytes(8) + bytes([interference]))

    def _transmit(self, now_s):
        if not self._queue or self.interference_dbm is not None:
            return
        if self._leaves_s is None:
            wait_s = (2 + self._air.random.randint(15, 28)) * _SLOT_S + 0.03 + len(self._queue[0]) * 8 / 21875
            self._leaves_s = now_s + self._backs_off * wait_s
        if now_s >= self._leaves_s:
            packet, self._leaves_s = self._queue.popleft(), None
            if self.radio_on:
                self._air.carry(self, packet, now_s)
                self._airtime, self._report_s = self._airtime + 50, 0
            else:
                self._reply(0x90, b"\x02")
