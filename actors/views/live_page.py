import os
import re
import secrets
import socket
import time
from typing import Any

from pydantic import Field

from marvel.control.messages import Setpoint
from marvel.errors import InputError
from marvel.graph import node
from marvel.graph.node import Input, Node
from marvel.messages import Fix, Ranges, States, Update

TOKEN_VARIABLE = "MARVEL_PAGE_TOKEN"
_PERIOD_S = 0.25
_WATCHED_S = 2.0  # a browser that asked this lately is still there
_FAREWELL_S = 0.8  # long enough for it to ask once more


class LivePage(Node):
    """Serve a read-only page for the operator: the status, a map, the signal and the graph's figures."""

    class Params(node.Params):
        host: str = Field(
            "127.0.0.1", description="The address to listen on. Beyond loopback it needs a token."
        )
        port: int = Field(8270, ge=0, le=65535, description="If it is taken, or 0, any free one")

    inputs = {
        "states": Input(States, optional=True),
        "updates": Input(Update, optional=True),
        "fixes": Input(Fix, optional=True),
        "ranges": Input(Ranges, optional=True),
        "setpoints": Input(Setpoint, optional=True),
    }
    watches_run = True

    @classmethod
    def check(cls, params: Params) -> None:
        token = os.environ.get(TOKEN_VARIABLE)
        if token is not None and not re.fullmatch(r"[\w-]{16,}", token, re.ASCII):
            raise InputError(f"{TOKEN_VARIABLE} must be at least 16 letters and digits, or be unset")

    def start(self) -> None:
        from marvel.drivers.page.board import Board
        from marvel.drivers.page.server import PageServer, is_loopback

        if not self.context.connected & {"states", "fixes"}:
            raise InputError("the page has nothing to show: connect its input `states` or `fixes`")
        # After a restart, the address that the operator has open must still work.
        kept = self.context.kept or {}
        own_token = os.environ.get(TOKEN_VARIABLE)
        needs_token = not own_token and not is_loopback(self.params.host)
        made_token = (kept.get("token") or secrets.token_urlsafe(16)) if needs_token else None
        self._board = Board(expects_states="states" in self.context.connected)
        self._server = PageServer(self._listen(kept.get("port", self.params.port)), own_token or made_token)
        self._refresh()
        self.context.keep({"port": self._server.port, "token": made_token})
        query = f"?token=${TOKEN_VARIABLE}" if own_token else f"?token={made_token}" if made_token else ""
        self.context.say(f"Live page: http://{_reachable_name(self.params.host)}:{self._server.port}/{query}")
        self.context.every(_PERIOD_S, self._refresh)

    def on_states(self, message: States) -> None:
        self._board.take_state(message.states[-1])

    def on_updates(self, update: Update) -> None:
        self._board.take_update(update)

    def on_fixes(self, fix: Fix) -> None:
        self._board.take_fix(fix)

    def on_ranges(self, ranges: Ranges) -> None:
        self._board.take_ranges(ranges)

    def on_setpoints(self, setpoint: Setpoint) -> None:
        self._board.take_setpoint(setpoint)

    def stop(self) -> None:
        if not hasattr(self, "_server"):
            return
        try:
            self._refresh(ended=True)
            if time.monotonic() - self._server.asked_s < _WATCHED_S:
                time.sleep(_FAREWELL_S)
        finally:
            self._server.close()

    def summary(self) -> dict[str, Any]:
        return {"port": self._server.port}

    def _refresh(self, ended: bool = False) -> None:
        self._server.run = self.context.run_so_far
        self._server.snapshot = self._board.snapshot(self.context.run_so_far, ended)

    def _listen(self, port: int) -> socket.socket:
        from marvel.drivers.page.server import listen

        for each in (port, 0):
            try:
                return listen(self.params.host, each)
            except (OSError, UnicodeError) as error:
                cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"cannot listen on {self.params.host}: {cause}. Set `host` to an address of this machine."
        )


def _reachable_name(host: str) -> str:
    if host in ("0.0.0.0", "::", ""):
        return socket.gethostname()
    return f"[{host}]" if ":" in host else host
