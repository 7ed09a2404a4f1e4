"""The far end of a serial cable that can be pulled out."""

import contextlib
import os
import select
import threading
import time
import tty


class PtyDevice:
    """Serves a pty, reachable at `path`, from a thread. Subclasses define `receive` and `tick`."""

    def __init__(self, path):
        self.path = path
        self.lock = threading.RLock()
        self._ends = None
        self._running = True
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def __enter__(self):
        self.plug()
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._running = False
        self._thread.join()
        self.unplug()

    def power_on(self):
        """Forget what the host had set."""

    def receive(self, data):
        """Bytes from the host."""

    def tick(self):
        """Called every few milliseconds while plugged in."""

    def plug(self):
        with self.lock:
            self._ends = os.openpty()
            tty.setraw(self._ends[1])
            os.set_blocking(self._ends[0], False)
            self.power_on()
            self.path.symlink_to(os.ttyname(self._ends[1]))

    def unplug(self):
        with self.lock:
            self.path.unlink(missing_ok=True)
            for end in self._ends or ():
                os.close(end)
            self._ends = None

    def write(self, data):
        """Like a UART, drop what the host does not collect."""
        with self.lock, contextlib.suppress(BlockingIOError):
            if self._ends:
                os.write(self._ends[0], data)

    def serve_once(self):
        """In place of the thread, for a caller that keeps the time itself."""
        with self.lock:
            while self._ends and select.select([self._ends[0]], [], [], 0)[0]:
                self.receive(os.read(self._ends[0], 4096))
            if self._ends:
                self.tick()

    def _serve(self):
        while self._running:
            self.serve_once()
            time.sleep(0.003)


def until(condition, step=lambda: time.sleep(0.01), timeout_s=60):
    """Run `step` until `condition` holds. The time-out only ends a test that has already failed."""
    deadline_s = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline_s, "the condition never came to hold"
        step()
