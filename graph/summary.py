"""Adds up the engines' reports by node and by edge, as JSON values."""

from typing import Any

from graph.histogram import Histogram
from graph.model import Edge, Graph, GraphNode
from graph.reports import NodeReport, Phase, Report


def summarise(graph: Graph, state: Report, warnings: dict[str, list[str]]) -> dict[str, Any]:
    reports = state.nodes.values()
    wall_s = max(max(r.last_wall_s for r in reports) - min(r.first_wall_s for r in reports), 0.0)
    # Node by node, as two sources need not share a clock.
    span_s = max(max(r.last_t_s - r.first_t_s for r in reports), 0.0)
    return {
        "wall_s": wall_s,
        "span_s": span_s,
        "realtime_factor": span_s / wall_s if span_s and wall_s else None,
        "warnings": [f"{name}: {text}" for name, texts in warnings.items() for text in texts],
        "nodes": {
            name: _node(node, [state.nodes[each] for each in node.instances], warnings[name], wall_s)
            for name, node in graph.nodes.items()
        },
        "edges": _edges(graph, state),
    }


def _node(node: GraphNode, reports: list[NodeReport], warnings: list[str], wall_s: float) -> dict[str, Any]:
    outputs: dict[str, Any] = {}
    for port in node.node_class.outputs:
        age_ms = Histogram.merged(r.ages[port] for r in reports if port in r.ages).percentiles_ms()
        outputs[port] = {"sent": age_ms["count"] if age_ms else 0, "age_ms": age_ms}
    handled = sum(report.handled for report in reports)
    messages = handled or max((output["sent"] for output in outputs.values()), default=0)
    return {
        "type": node.spec.type,
        "actor": node.actor_of(node.name),
        "replicas": node.spec.replicas,
        "params": node.params.model_dump(mode="json"),
        "phase": next(phase for phase in Phase if any(r.phase is phase for r in reports)).value,
        "handled": handled,
        "rate_hz": messages / wall_s if wall_s else 0.0,
        "busy_s": sum(report.busy_s for report in reports),
        "restarts": sum(report.restarts for report in reports),
        "deadline_misses": sum(report.deadline_misses for report in reports),
        "status": reports[0].status,
        "done": reports[0].done,
        "warnings": warnings,
        "latency_ms": Histogram.merged(report.latency for report in reports).percentiles_ms(),
        "outputs": outputs,
        "summary": reports[0].summary,
    }


def _edges(graph: Graph, state: Report) -> list[dict[str, Any]]:
    counts: dict[Edge, dict[str, int]] = {
        edge: {"sent": 0, "handled": 0, "dropped": 0, "queued": 0} for edge in graph.edges
    }
    for lane in graph.lanes():
        inlet, total = state.inlets[lane.index], counts[lane.edge]
        # The two ends report at different moments, and a killed one not at all.
        sent = max(state.outlets[lane.index].sent, inlet.received)
        unseen = sent - inlet.received
        lost = state.nodes[lane.receiver].phase is Phase.FINISHED
        total["sent"] += sent
        total["handled"] += inlet.handled
        total["dropped"] += inlet.dropped + (unseen if lost else 0)
        total["queued"] += inlet.queued + (0 if lost else unseen)
    return [
        {
            "from": f"{edge.sender}.{edge.output}",
            "to": f"{edge.receiver}.{edge.input}",
            "queue": edge.queue,
            "when_full": edge.when_full,
            **total,
        }
        for edge, total in counts.items()
    ]
