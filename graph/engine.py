"""The scheduler of one host: an actor on Ray, or the whole graph inline. One thread runs its nodes."""

import math
import pickle
import threading
import time
from collections.abc import Callable, Iterable

from graph.cell import Call, Cell, Task
from graph.lanes import Inlet, Outlet
from graph.model import Graph, GraphNode
from graph.node import delays_end
from graph.outputs import Outputs
from graph.packets import Ack, Drain, Ending, Envelope, Figures, Go, Gone, Mark, Packet, Replaced
from graph.ports import Feed, Port
from graph.reports import InletCounts, NodeReport, OutletCounts, Phase, Report

# Carries packets to other hosts, in order.
Transport = Callable[[dict[str, list[Packet]]], None]


class Engine:
    def __init__(self, graph: Graph, hosts: dict[str, str], host: str, inherited: Report) -> None:
        """`hosts` gives every instance's host. `inherited` is what a killed predecessor had counted."""
        self.changed = threading.Event()  # set when a node starts or finishes
        self._host = host
        self._others = set(hosts.values()) - {host}
        self._lock = threading.Condition(threading.Lock())
        self._outbox: dict[str, list[Packet]] = {}
        self._closed = False
        self._end_may_wait = any(delays_end(node.node_class) for node in graph.nodes.values())
        self._report = Report()
        self._outlets: dict[int, Outlet] = {}
        self._inlets: dict[int, Inlet] = {}
        for lane in graph.lanes():
            if hosts[lane.sender] == host:
                sent = self._report.outlets[lane.index] = inherited.outlets.get(lane.index, OutletCounts())
                self._outlets[lane.index] = Outlet(lane, hosts[lane.receiver], sent)
            if hosts[lane.receiver] == host:
                taken = self._report.inlets[lane.index] = inherited.inlets.get(lane.index, InletCounts())
                replica = graph.nodes[lane.edge.sender].instances.index(lane.sender)
                self._inlets[lane.index] = Inlet(lane, hosts[lane.sender], taken, first_turn=replica)
        self._cells = [
            self._make_cell(graph, name, node, inherited.nodes.get(name, NodeReport()))
            for name, node in graph.instances().items()
            if hosts[name] == host
        ]

    def deliver(self, packets: Iterable[Packet]) -> None:
        """Take packets, from any thread. Full queues drop here, so they stay bounded while a node is busy."""
        with self._lock:
            for packet in packets:
                self._accept(packet)
            self._lock.notify()

    def report(self) -> bytes:
        """A snapshot: a pickled Report."""
        with self._lock:
            now_s = time.time()
            for cell in self._cells:
                cell.observe(now_s)
            for inlet in self._inlets.values():
                inlet.counts.queued = len(inlet.queue)
            return pickle.dumps(self._report)

    def start(self, transport: Transport) -> None:
        # A daemon, so that a node that never returns cannot keep the process alive.
        threading.Thread(target=self._run, args=(transport,), name=self._host, daemon=True).start()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._lock.notify()

    def _make_cell(self, graph: Graph, name: str, node: GraphNode, report: NodeReport) -> Cell:
        self._report.nodes[name] = report
        inlets = [inlet for inlet in self._inlets.values() if inlet.lane.receiver == name]
        outlets = [outlet for outlet in self._outlets.values() if outlet.lane.sender == name]
        if report.phase is Phase.FINISHED:
            for inlet in inlets:
                inlet.close()
            for outlet in outlets:
                outlet.counts.ended = True
        feeds = [Feed(own) for e in graph.edges if (own := [i for i in inlets if i.lane.edge == e])]
        ports = [
            Port(
                port,
                [feed for feed in feeds if feed.edge.input == port],
                declared.many,
                node.spec.in_time_order,
                node.spec.inputs[port].timeout_s,
            )
            for port, declared in node.node_class.inputs.items()
            if port in node.spec.inputs
        ]
        edges = [ends for edge in graph.edges if (ends := [o for o in outlets if o.lane.edge == edge])]
        outputs = Outputs(edges, node.instances.index(name), node.spec.replicas, report, self._post)
        return Cell(name, node, ports, outputs, report)

    def _run(self, transport: Transport) -> None:
        try:
            while not self._closed:
                self._step(transport)
        except Exception as error:
            # Most likely a message that cannot be serialised. Nothing more can be sent in good order.
            self._report.broken = f"{type(error).__name__}: {error}"
            self.changed.set()

    def _step(self, transport: Transport) -> None:
        with self._lock:
            chosen = self._choose()
        self._flush(transport)
        if chosen is None:
            return
        cell, call = chosen
        phase = cell.report.phase
        cell.run(call)
        with self._lock:
            cell.settle()
            if (cell.context.ends_run or cell.report.failure) and not self._report.ending:
                self._report.ending = True
                # Where a node may put the end off, the supervisor says when it has come.
                for host in () if self._end_may_wait else (*self._others, self._host):
                    self._post(host, Drain())
        self._flush(transport)
        if cell.report.phase is not phase:
            self.changed.set()

    def _choose(self) -> tuple[Cell, Call] | None:
        """Claim the most urgent task that is due, or else wait for a while."""
        now_s = time.time()
        best: tuple[Cell, Task] | None = None
        wake_s = math.inf
        stalled = set()
        for cell in self._cells:
            task = cell.next_task(now_s)
            if task is None or task.due_s > now_s:
                stalled.add(cell)
                if task and task.due_s < wake_s:
                    wake_s = task.due_s
            elif best is None or task.rank < best[1].rank:
                best = cell, task
        chosen = best and (best[0], best[0].claim(best[1]))
        acked = False
        for cell in self._cells:
            for inlet in cell.inlets:
                if ack := inlet.ack(eager=inlet.host == self._host, stalled=cell in stalled):
                    self._post(inlet.host, ack)
                    acked = True
        if chosen is None and not (acked or self._outbox or self._closed):
            self._lock.wait(min(wake_s - now_s, 60.0))
        return chosen

    def _flush(self, transport: Transport) -> None:
        if self._outbox:
            with self._lock:
                outbox, self._outbox = self._outbox, {}
            transport(outbox)

    def _post(self, host: str, packet: Packet) -> None:
        if host == self._host:
            self._accept(packet)
        elif host in self._others:
            self._outbox.setdefault(host, []).append(packet)

    def _accept(self, packet: Packet) -> None:
        match packet:
            case Envelope():
                self._inlets[packet.lane].accept(packet, time.time())
            case Ack():
                self._outlets[packet.lane].counts.acked = packet.consumed
            case Mark():
                self._inlets[packet.lane].accept_mark(packet)
            case Go():
                for cell in self._cells:
                    cell.go(packet.wall_s)
            case Figures():
                for cell in self._cells:
                    cell.context.run_so_far = packet.summary
            case Ending():
                for cell in self._cells:
                    cell.begin_ending()
            case Drain():
                self._report.draining = True
                for cell in self._cells:
                    cell.drain(packet.at_once)
            case Replaced():
                self._meet_successor(packet.host)
            case Gone():
                self._forget(packet.host)

    def _meet_successor(self, host: str) -> None:
        """Tell it where each lane stands. A successor does the same for all its peers."""
        peers = self._others if host == self._host else {host}
        for cell in self._cells:
            cell.outputs.mark([outlet for outlet in cell.outputs.all if outlet.host in peers])
        for inlet in self._inlets.values():
            if inlet.host in peers:
                inlet.sender_replaced()

    def _forget(self, host: str) -> None:
        self._others.discard(host)
        for outlet in self._outlets.values():
            if outlet.host == host:
                outlet.limit = math.inf
        for inlet in self._inlets.values():
            if inlet.host == host:
                inlet.close()
