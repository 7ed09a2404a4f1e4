"""report.html: one file, with no scripts and nothing to fetch."""

from base64 import b64encode
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files as package_files
from typing import Any

from marvel.cli.report.plot_process import Pictures
from marvel.cli.report.rows import calibration_rows, error_rows, run_rows, status_rows
from marvel.drivers.diagram import diagram_svg, flow_order
from marvel.drivers.files.run.reader import RunFiles

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_LEVELS = {"good": "A good run", "caution": "Take care", "bad": "Do not trust this run"}


def render_page(name: str, files: RunFiles, summary: dict[str, Any], pictures: Pictures) -> str:
    origin_s = files.origin_s
    plots = {group: [_image(*picture) for picture in each] for group, each in pictures.items()}
    sections = {
        "Result": [
            _warnings(summary["warnings"]),
            _pairs("Against the truth", error_rows(summary)),
            _pairs("The run", run_rows(summary)),
            *plots["pose"],
        ],
        "Estimator": [
            *plots["status"],
            _story(files, origin_s),
            *plots["extrinsic"],
            _pairs("Calibration found", calibration_rows(summary)),
        ],
        "Radio": [_tags(summary["tags"]), _anchors(summary["nodes"]), *plots["radio"]],
        "Dataflow": _dataflow(summary["nodes"], summary["edges"]),
    }
    body = "\n".join(
        f'<section><h2>{title}</h2><div class="cards">{"".join(cards)}</div></section>'
        for title, cards in sections.items()
        if any(cards)
    )
    css = package_files("marvel.cli.report").joinpath("page.css").read_text(encoding="utf-8")
    page = f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>Marvel: {escape(name)}</title><link rel="icon" href="data:,"><style>{css}</style></head>
<body><main>
<p class="masthead"><b>Marvel</b> {escape(name)}</p>
{_verdict(summary["verdict"])}
{body}
<footer>Graph: {escape(summary["graph"])}. Times count from {origin_s:.3f} s on the IMU's clock.
The figures are also in summary.json.</footer>
</main></body></html>
"""
    # A file name need not be valid Unicode.
    return page.encode(errors="replace").decode()


def _verdict(verdict: dict[str, Any]) -> str:
    return (
        f'<header class="verdict {verdict["level"]}"><p class="level">{_LEVELS[verdict["level"]]}</p>'
        f"<h1>{escape(verdict['headline'])}</h1>{_list(verdict['notes'])}</header>"
    )


def _warnings(warnings: list[str]) -> str:
    return _card("Warnings", _list(warnings), "card wide") if warnings else ""


def _story(files: RunFiles, origin_s: float) -> str:
    rows = status_rows(files.published.changes, origin_s) if files.published else []
    return _card("What it said", _table((), rows), "card story") if rows else ""


def _tags(tags: list[dict[str, Any]] | None) -> str:
    rows = [
        (number, f"{tag['heard']} of {tag['sweeps']}", _number(tag["snr_db"], ".1f"), tag["lock_changes"])
        for number, tag in enumerate(tags or [])
    ]
    headings = ("Tag", "Sweeps heard", "Median signal, dB", "New locks")
    return _card("Tags", _table(headings, rows), "card wide") if rows else ""


def _anchors(nodes: dict[str, Any]) -> str:
    rows = [
        (anchor["id"], *(f"{part:.2f}" for part in anchor["position_m"]), anchor["rows"])
        for node in nodes.values()
        if node["type"] == "ranges_replay"
        for anchor in node["summary"].get("anchors", [])
    ]
    headings = ("Anchor", "x, m", "y, m", "z, m", "Measurements")
    return _card("Anchors, in their own frame", _table(headings, rows), "card wide") if rows else ""


def _dataflow(nodes: dict[str, Any], edges: list[dict[str, Any]]) -> list[str]:
    if not nodes:
        return []
    node_rows = []
    for name in flow_order(nodes, edges):
        node = nodes[name]
        latency_ms = node["latency_ms"] or {}
        timing = [_number(latency_ms.get(key), ".2f") for key in ("p50", "p99")]
        node_rows.append((name, _number(node["rate_hz"], ".1f"), *timing, node["restarts"]))
    edge_rows = []
    for edge in edges:
        source, _, port = edge["from"].rpartition(".")
        age_ms = nodes[source]["outputs"].get(port, {}).get("age_ms") or {}
        ages = [_number(age_ms.get(key), ".1f") for key in ("p50", "p99")]
        edge_rows.append(
            (f"{edge['from']} → {edge['to']}", edge["sent"], edge["handled"], edge["dropped"], *ages)
        )
    edge_headings = ("Edge", "Sent", "Handled", "Dropped", "Age, median ms", "Age, p99 ms")
    return [
        _image("Graph", "Each node with its median time per message.", diagram_svg(nodes, edges).decode()),
        _card("Nodes", _table(("Node", "Messages per s", "Median ms", "p99 ms", "Restarts"), node_rows)),
        _card("Edges", _table(edge_headings, edge_rows), "card wide"),
    ]


def _image(title: str, caption: str, svg: str) -> str:
    source = f"data:image/svg+xml;base64,{b64encode(svg.encode(errors='replace')).decode()}"
    return _card(title, f'<img alt="{escape(title)}" src="{source}"><p class="caption">{escape(caption)}</p>')


def _pairs(title: str, rows: dict[str, str]) -> str:
    return _card(title, _table((), rows.items())) if rows else ""


def _card(title: str, html: str, classes: str = "card") -> str:
    return f'<div class="{classes}"><h3>{escape(title)}</h3>{html}</div>\n'


def _table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [[f"<th>{escape(heading)}</th>" for heading in headings]]
    lines += [[f"<td>{escape(str(cell))}</td>" for cell in row] for row in rows]
    return f"<table>{''.join('<tr>' + ''.join(cells) + '</tr>' for cells in lines if cells)}</table>"


def _list(items: list[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>" if items else ""


def _number(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)
