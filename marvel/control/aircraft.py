"""An aircraft as the flight authority sees it, be it ArduPilot, PX4 or an M100."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import Protocol

from marvel.control.messages import Action


class Command(StrEnum):
    TAKE_CONTROL = "hand over control"
    ARM = "arm"
    TAKE_OFF = "take off"
    LAND = "land"
    DISARM = "disarm"


@dataclass(frozen=True)
class Answer:
    accepted: bool
    reason: str = ""


@dataclass(frozen=True)
class Report:
    """What the aircraft last said of itself. By now it may be untrue."""

    heard_s: float = -math.inf
    mode: int = 0  # in the aircraft's own numbers
    armed: bool = False
    selected: bool = False  # the mode is the one in which Marvel may fly it
    steerable: bool = False  # it follows Marvel's setpoints
    landing: bool = False
    airborne: bool | None = None


class Aircraft(Protocol):
    """A driver decides nothing, and repeats no command by itself. None of these blocks."""

    @property
    def report(self) -> Report: ...

    def ask_report(self) -> None:
        """Have it report sooner than it would."""

    def send(self, command: Command) -> None: ...

    def answer(self) -> Answer | None:
        """To the last command, once it has come."""

    def is_selectable(self) -> bool:
        """Whether it has been steered for long enough to accept TAKE_CONTROL."""

    def steer(self, action: Action, climbing: bool = False) -> None:
        """Pass the newest setpoint on, or HOLD instead. WAIT keeps it on the ground, ready to be selected."""
