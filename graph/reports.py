"""What an engine counts. The supervisor reads it, and hands it on to a killed engine's successor."""

import math
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

from graph.histogram import Histogram


class Phase(Enum):
    STARTING = "starting"
    RUNNING = "running"
    FINISHED = "finished"


class Activity(Enum):
    WORKING = "working"  # has something to do, now or at a known time
    TICKING = "ticking"  # only a timer might make it send
    IDLE = "idle"


@dataclass(frozen=True)
class Failure:
    text: str
    is_user_error: bool = False


@dataclass
class OutletCounts:
    sent: int = 0
    acked: int = 0
    ended: bool = False


@dataclass
class InletCounts:
    received: int = 0  # including those known to be lost on the way
    handled: int = 0
    dropped: int = 0
    overflowed: int = 0  # the part of `dropped` that a full queue caused
    queued: int = 0
    acked: int = 0
    ended: bool = False


@dataclass
class NodeReport:
    phase: Phase = Phase.STARTING
    activity: Activity = Activity.WORKING
    waiting: str = ""  # why queued messages are not being handled
    call_s: float = 0.0  # how long the present call has lasted
    handled: int = 0
    busy_s: float = 0.0
    restarts: int = 0
    deadline_misses: int = 0
    status: str = ""
    done: float | None = None
    warnings: list[str] = field(default_factory=list)
    failure: Failure | None = None
    kept: str = "null"  # JSON, for the node's next life
    latency: Histogram = field(default_factory=Histogram)
    ages: dict[str, Histogram] = field(default_factory=dict)  # by output port
    first_wall_s: float = math.inf
    last_wall_s: float = -math.inf
    first_t_s: float = math.inf
    last_t_s: float = -math.inf
    summary: dict[str, Any] = field(default_factory=dict)


@dataclass
class Report:
    """Nodes by instance name, and lane ends by lane index."""

    nodes: dict[str, NodeReport] = field(default_factory=dict)
    outlets: dict[int, OutletCounts] = field(default_factory=dict)
    inlets: dict[int, InletCounts] = field(default_factory=dict)
    draining: bool = False
    broken: str = ""  # why the engine itself has failed

    def update(self, part: "Report") -> None:
        self.nodes.update(part.nodes)
        self.outlets.update(part.outlets)
        self.inlets.update(part.inlets)
        self.draining |= part.draining
