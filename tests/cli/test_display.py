import io

import pytest
from rich.console import Console

from cli import display
from graph.run import run_graph
from tests.graph.helpers import load, toy


@pytest.fixture
def run(tmp_path):
    relay = toy("Relay", {"items": "source.items"}, {"raise_at": [3]}, restart={"max": 1, "backoff_s": 0})
    return run_graph(load(tmp_path, source=toy("Count"), relay=relay))


def show(runs, is_terminal):
    console = Console(file=io.StringIO(), force_terminal=is_terminal, color_system=None, width=100)
    with display.Display(console) as shown:
        for run in runs:
            shown.update(run)
    return console.file.getvalue()


def test_the_table_has_each_nodes_figures(run, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    run["edges"][0] |= {"queued": 4, "dropped": 7}
    relay = run["nodes"]["relay"]
    relay |= {"rate_hz": 9.5, "latency_ms": {"p50": 1, "p99": 2}}
    relay["outputs"]["items"]["age_ms"] = {"p50": 30, "p99": 60}
    rows = [line.split() for line in show([run], is_terminal=True).splitlines()]
    assert ["relay", "9.5", "4", "7", "1", "1.0/2.0", "30.0/60.0"] in rows


def test_a_log_tells_each_thing_once_and_keeps_text_as_text(run, monkeypatch):
    monkeypatch.setattr(display, "_LOG_PERIOD_S", 0)
    for node in run["nodes"].values():
        node["status"] = "[bold]\x1b[2J"
    warnings = [[f"relay: too slow for source.items: dropped {count} of 20"] for count in (1, 2, 3)]
    runs = [run | {"outcome": "running", "warnings": each} for each in warnings]
    printed = show([*runs, run | {"warnings": warnings[-1]}], is_terminal=False)
    assert printed.count(r"source, relay: [bold]\x1b[2J") == 1
    assert [f"dropped {count} of" in printed for count in (1, 2, 3)] == [True, False, True]
