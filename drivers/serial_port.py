"""A serial port that outlives being unplugged."""

import contextlib
import errno
import termios
import time

import serial

from marvel.errors import InputError

_RETRY_S = 0.25
_WRITE_TIMEOUT_S = 0.2
_FAILURES = (OSError, termios.error)  # pyserial's own exception is an OSError
_CURES = {
    errno.ENOENT: "plug the device in, or name its entry in /dev/serial/by-id/",
    errno.EACCES: "add yourself to the dialout group and log in again",
    errno.EAGAIN: "another program holds it; close that program",
}


class SerialPort:
    """Opens at once, or raises InputError. After that it never raises: it reconnects and counts.

    A driver watches `reconnects`, and sets its device up again when that rises.
    """

    def __init__(self, device: str, baud: int) -> None:
        self.device = device
        self.baud = baud
        self.disconnects = 0
        self.reconnects = 0
        self.failed_writes = 0
        self._retry_at_s = 0.0
        try:
            self._port: serial.Serial | None = self._open()
        except (*_FAILURES, ValueError) as error:
            cure = _CURES.get(getattr(error, "errno", 0), f"check the port and its baud rate ({error})")
            raise InputError(f"cannot open the serial port {device}: {cure}") from None

    @property
    def connected(self) -> bool:
        return self._port is not None

    def read(self, timeout_s: float = 0.0) -> bytes:
        """Whatever has arrived, waiting at most `timeout_s` for its first byte."""
        port = self._current()
        if port is None:
            time.sleep(timeout_s)
            return b""
        try:
            if port.timeout != timeout_s:
                port.timeout = timeout_s
            return bytes(port.read(1) + port.read(port.in_waiting))
        except _FAILURES:
            self._lose()
            return b""

    def write(self, data: bytes) -> bool:
        """Whether all of `data` went out. Nothing is kept for later, when it would be stale."""
        if port := self._current():
            try:
                port.write(data)
                return True
            except serial.SerialTimeoutException:
                pass
            except _FAILURES:
                self._lose()
        self.failed_writes += 1
        return False

    def counts(self) -> dict[str, int]:
        return {
            "disconnects": self.disconnects,
            "reconnects": self.reconnects,
            "failed_writes": self.failed_writes,
        }

    def close(self) -> None:
        self._release()
        self._retry_at_s = float("inf")

    def _open(self) -> serial.Serial:
        return serial.Serial(
            self.device, self.baud, timeout=0, write_timeout=_WRITE_TIMEOUT_S, exclusive=True
        )

    def _current(self) -> serial.Serial | None:
        if self._port is None and time.monotonic() >= self._retry_at_s:
            self._retry_at_s = time.monotonic() + _RETRY_S
            with contextlib.suppress(*_FAILURES):
                self._port = self._open()
                self.reconnects += 1
        return self._port

    def _lose(self) -> None:
        self._release()
        self.disconnects += 1

    def _release(self) -> None:
        if self._port is not None:
            with contextlib.suppress(*_FAILURES):
                self._port.close()
        self._port = None
