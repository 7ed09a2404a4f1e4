"""A dronekit connection that never blocks its caller, and opens again whenever it breaks.

This uses dronekit's connection without its Vehicle, which waits for ever for parameters and poses as
a ground station, and so would hide the loss of the real one from PX4's failsafe.
"""

import logging
import os
import socket
import threading
import time
from collections.abc import Callable
from ipaddress import ip_address
from pathlib import Path
from typing import Any

from dronekit.mavlink import MAVConnection
from pymavlink import mavutil
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from drivers.mavlink.address import checked_url, is_serial

Message = Any  # one of pymavlink's generated classes

_SILENCE_S = 3.0
_TEND_S = 0.5
_MOST_QUEUED = 16  # beyond this the line is stuck, and whatever joined the queue would leave it stale


class Link:
    """Listeners run on the receiving thread, and get only what the autopilot itself sent."""

    def __init__(self, url: str, baud: int, clock: Callable[[], float] = time.time) -> None:
        self.url = checked_url(url)
        self.clock = clock
        self.listeners: list[Callable[[Message], None]] = []
        self.heartbeat: Message = None  # the autopilot's latest
        self.fault = ""  # why the line cannot be opened
        self.sessions = 0  # rises when the autopilot appears, comes back or reboots
        self.dropped = 0
        self.round_trip_s: float | None = None
        self._baud = baud
        self._connection: MAVConnection | None = None
        self._heard_s = -float("inf")
        self._asked_ns = self._autopilot_ns = 0
        self._sending = threading.Lock()
        self._closing = threading.Event()
        self._keeper = threading.Thread(target=self._keep, name="mavlink", daemon=True)

    @property
    def alive(self) -> bool:
        return self.clock() - self._heard_s < _SILENCE_S

    @property
    def is_px4(self) -> bool:
        return self.heartbeat is not None and self.heartbeat.autopilot == mavlink.MAV_AUTOPILOT_PX4

    @property
    def armed(self) -> bool:
        return self.heartbeat is not None and bool(
            self.heartbeat.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED
        )

    def open(self) -> None:
        # Otherwise pymavlink speaks MAVLink 1, which has no ODOMETRY.
        os.environ["MAVLINK20"] = "1"
        mavutil.set_dialect("ardupilotmega")
        logging.getLogger("dronekit").addHandler(logging.NullHandler())
        self._keeper.start()

    def close(self) -> None:
        self._closing.set()
        self._keeper.join(timeout=3)

    def send(self, message: Message) -> bool:
        """Whether the message was queued. dronekit fills in its target system."""
        with self._sending:
            if self._connection is None or self._connection.out_queue.qsize() > _MOST_QUEUED:
                self.dropped += 1
                return False
            self._connection.master.mav.send(message)
            return True

    def command(self, command: int, *params: float) -> None:
        padded = (*params, *[0.0] * (7 - len(params)))
        self.send(
            mavlink.MAVLink_command_long_message(0, mavlink.MAV_COMP_ID_AUTOPILOT1, command, 0, *padded)
        )

    def _keep(self) -> None:
        while not self._closing.is_set():
            try:
                connection = self._connect()
            except OSError as error:
                self.fault = error.strerror or str(error)
            else:
                self.fault = ""
                self._serve(connection)
            self._closing.wait(_TEND_S)

    def _connect(self) -> MAVConnection:
        # pymavlink would play any other file as a log, or even run it.
        if is_serial(self.url) and not Path(self.url).is_char_device():
            raise OSError("there is no such serial device")
        if self.url.startswith("tcp:"):  # fail here, since pymavlink would print and retry
            _, host, port = self.url.split(":")
            socket.create_connection((host, int(port)), timeout=1).close()
        local_host = _loopback_peer(self.url)
        connection = MAVConnection(
            os.path.realpath(self.url) if is_serial(self.url) else self.url,
            baud=self._baud,
            source_system=1,
            source_component=mavlink.MAV_COMP_ID_VISUAL_INERTIAL_ODOMETRY,
        )
        master = connection.master
        if local_host:  # or the first packet sent would open a port on every interface
            master.port.bind((local_host, 0))
        master.first_byte = False  # or a stray first byte changes the protocol's version
        master.mav.robust_parsing = True  # or every stray byte costs a pause
        master.handle_eof = master.handle_disconnect = _hang_up  # or a closed TCP line spins, printing
        connection.forward_message(self._receive)
        return connection

    def _serve(self, connection: MAVConnection) -> None:
        reader = connection.mavlink_thread_in
        self._connection = connection
        connection.start()
        while reader is not None and reader.is_alive() and not self._closing.is_set():
            kind = (mavlink.MAV_TYPE_ONBOARD_CONTROLLER, mavlink.MAV_AUTOPILOT_INVALID)
            self.send(mavlink.MAVLink_heartbeat_message(*kind, 0, 0, mavlink.MAV_STATE_ACTIVE, 3))
            self._asked_ns = round(self.clock() * 1e9)
            self.send(mavlink.MAVLink_timesync_message(0, self._asked_ns))
            self._closing.wait(_TEND_S)
        with self._sending:
            self._connection = None
        # dronekit discards its queue on closing, and the last message may be the order to land.
        deadline_s = time.monotonic() + 1
        while not connection.out_queue.empty() and time.monotonic() < deadline_s:
            time.sleep(0.01)
        connection.close()

    def _receive(self, connection: MAVConnection, message: Message) -> None:
        kind = message.get_type()
        if kind == "HEARTBEAT":
            if not self._is_our_autopilots(message):
                return
            connection.target_system = connection.master.mav.srcSystem = message.get_srcSystem()
            self.heartbeat = message
            self.sessions += not self.alive
            self._heard_s = self.clock()
        elif self.heartbeat is None or _sender(message) != _sender(self.heartbeat):
            return
        elif kind == "TIMESYNC":
            self._synchronise(message)
        for listener in self.listeners:
            listener(message)

    def _is_our_autopilots(self, heartbeat: Message) -> bool:
        """Not a ground station's, another vehicle's, or that of a camera which claims to be one."""
        if heartbeat.autopilot == mavlink.MAV_AUTOPILOT_INVALID:
            return False
        system, component = _sender(self.heartbeat or heartbeat)
        return _sender(heartbeat) in ((system, component), (system, mavlink.MAV_COMP_ID_AUTOPILOT1))

    def _synchronise(self, message: Message) -> None:
        if message.tc1 == 0:  # PX4 trusts our time stamps only after many prompt answers
            self.send(mavlink.MAVLink_timesync_message(round(self.clock() * 1e9), message.ts1))
        elif message.ts1 == self._asked_ns:
            self.round_trip_s = self.clock() - message.ts1 * 1e-9
            self.sessions += message.tc1 < self._autopilot_ns
            self._autopilot_ns = message.tc1


def _sender(message: Message) -> tuple[int, int]:
    return message.get_srcSystem(), message.get_srcComponent()


def _loopback_peer(url: str) -> str | None:
    """The address of a udpout peer that is on this computer. Raises OSError for an unknown host."""
    if not url.startswith("udpout:"):
        return None
    host = socket.gethostbyname(url.split(":")[1])
    return host if ip_address(host).is_loopback else None


def _hang_up() -> None:
    raise ConnectionResetError
