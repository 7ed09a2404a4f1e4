"""Runs a whole graph on one thread of this process."""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager

from graph.engine import Engine
from graph.model import Graph
from graph.packets import Packet
from graph.reports import Report

_HOST = "inline"


class InlineRunner:
    name = "inline"

    def __init__(self, graph: Graph) -> None:
        self.hosts = dict.fromkeys(graph.instances(), _HOST)
        self.engine = Engine(graph, self.hosts, _HOST, Report())
        self.engine.start(transport=lambda packets: None)

    def replace(self, host: str, inherited: Report) -> None:
        raise RuntimeError("the inline runner's engine cannot be replaced")

    def tell(self, host: str, packet: Packet) -> None:
        self.engine.deliver([packet])

    def collect(self, wait_s: float) -> dict[str, Report | str]:
        self.engine.changed.wait(wait_s)
        self.engine.changed.clear()
        return {_HOST: pickle.loads(self.engine.report())}


@contextmanager
def inline_runner(graph: Graph) -> Iterator[InlineRunner]:
    runner = InlineRunner(graph)
    try:
        yield runner
    finally:
        runner.engine.close()
