"""The graph as a picture, with each node's time per message and each edge's drops."""

from collections.abc import Iterable
from html import escape
from typing import Any

Point = tuple[float, float]

_BOX_WIDTH, _BOX_HEIGHT, _COLUMN, _ROW, _MARGIN = 128, 38, 144, 70, 60
_LONGEST_NAME = 17
_INK, _MUTED, _ALARM = "#1c2430", "#667085", "#c9372c"


def diagram_svg(nodes: dict[str, Any], edges: list[dict[str, Any]]) -> bytes:
    drops = _drops(edges)
    layers = _layers(list(nodes), list(drops))
    width = max(3, *map(len, layers)) * _COLUMN + 2 * _MARGIN
    centres = {
        name: (width / 2 + (place - (len(layer) - 1) / 2) * _COLUMN, (row + 0.5) * _ROW)
        for row, layer in enumerate(layers)
        for place, name in enumerate(layer)
    }
    parts = [_edge(centres[a], centres[b], dropped, centres.values()) for (a, b), dropped in drops.items()]
    parts += [_node(name, node, *centres[name]) for name, node in nodes.items()]
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {len(layers) * _ROW}"'
        ' font-family="system-ui, sans-serif" font-size="12" text-anchor="middle">'
        '<marker id="tip" viewBox="0 0 6 6" refX="6" refY="3" markerWidth="6" markerHeight="6" orient="auto">'
        f'<path d="M0 0L6 3L0 6z" fill="{_MUTED}"/></marker>{"".join(parts)}</svg>'
    ).encode(errors="replace")


def flow_order(nodes: dict[str, Any], edges: list[dict[str, Any]]) -> list[str]:
    """The nodes' names as the picture has them, from the top."""
    return [name for layer in _layers(list(nodes), list(_drops(edges))) for name in layer]


def _drops(edges: list[dict[str, Any]]) -> dict[tuple[str, str], int]:
    drops: dict[tuple[str, str], int] = {}
    for edge in edges:
        link = (edge["from"].rpartition(".")[0], edge["to"].rpartition(".")[0])
        drops[link] = drops.get(link, 0) + (0 if edge.get("when_full") == "latest" else edge["dropped"])
    return drops


def _layers(names: list[str], links: list[tuple[str, str]]) -> list[list[str]]:
    """Each node goes below all that feed it, and a source just above its first reader."""
    row: dict[str, int] = {}
    while waiting := [name for name in names if name not in row]:
        unplaced = {name: sum(b == name and a not in row for a, b in links) for name in waiting}
        fed = {b for a, b in links if a in row}
        # In a feedback loop no node is ready, and one that is already fed goes first.
        name = min(waiting, key=lambda name: (unplaced[name] > 0, name not in fed, unplaced[name]))
        row[name] = max((row[a] + 1 for a, b in links if b == name and a in row), default=0)
    for name in set(names) - {target for _, target in links}:
        row[name] = min((row[b] - 1 for a, b in links if a == name), default=0)
    return [[name for name in names if row[name] == number] for number in sorted(set(row.values()))]


def _edge(source: Point, target: Point, dropped: int, centres: Iterable[Point]) -> str:
    (x0, y0), (x1, y1) = source, target
    if y1 - y0 == _ROW:
        y0, y1 = y0 + _BOX_HEIGHT / 2, y1 - _BOX_HEIGHT / 2
        path, label_x = f"M{x0} {y0}L{x1 + (x0 - x1) / 5} {y1}", (x0 + x1) / 2
    else:
        # Around the rows between: down on the left, and back up on the right. Longer edges lie further out.
        side = -1 if y1 > y0 else 1
        between = [side * x for x, y in centres if min(y0, y1) < y < max(y0, y1)]
        clearance = min(4 + 6 * abs(y1 - y0) / _ROW, _MARGIN - 5)
        label_x = side * (max(side * x0, side * x1, *between) + _BOX_WIDTH / 2 + clearance)
        y0, y1 = y0 - side * _BOX_HEIGHT / 2, y1 + side * _BOX_HEIGHT / 2
        x0, x1 = x0 + side * _BOX_WIDTH / 3, x1 + side * _BOX_WIDTH / 3
        path = f"M{x0} {y0}v{-side * 8}H{label_x}V{y1 + side * 12}H{x1}V{y1}"
    colour = _ALARM if dropped else "#98a2b3"
    line = f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="1.2" marker-end="url(#tip)"/>'
    label = f'<text x="{label_x}" y="{(y0 + y1) / 2 + 4}" fill="{colour}" stroke="white" stroke-width="4"'
    return f'{line}{label} paint-order="stroke">{dropped} dropped</text>' if dropped else line


def _node(name: str, node: dict[str, Any], x: float, y: float) -> str:
    title = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
    timing = f"{node['latency_ms']['p50']:.2f} ms" if node["latency_ms"] else "idle"
    replicas = f", {node['replicas']} replicas" if node["replicas"] > 1 else ""
    return (
        f'<rect x="{x - _BOX_WIDTH / 2}" y="{y - _BOX_HEIGHT / 2}" width="{_BOX_WIDTH}"'
        f' height="{_BOX_HEIGHT}" rx="7" fill="#eef4fe" stroke="#b9d0f7"/>'
        f'<text x="{x}" y="{y - 3}" font-weight="600" fill="{_INK}">{escape(title)}</text>'
        f'<text x="{x}" y="{y + 12}" font-size="11" fill="{_MUTED}">{timing}{replicas}</text>'
    )
