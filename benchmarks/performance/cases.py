"""One function for each target. Each gives its rows of the table."""

import json
import statistics
import subprocess
import sys
from typing import NamedTuple

from benchmarks.performance.bench import ROOT, SEED, Bench

LONG_S, SHORT_S, LIVE_S, REPLICAS_S = 100, 10, 300, 20
HOP_LAPS = 3000
RUNNERS = {"ray": "on Ray", "inline": "inline"}
# Memory counts as the same if it grows by less than this share.
SAME_MEMORY = 0.1


class Row(NamedTuple):
    what: str
    target: str
    measured: str
    met: bool


def replay(bench: Bench) -> list[Row]:
    recording, rows = bench.recording(bench.seconds(LONG_S)), []
    for runner, target in (("ray", 2), ("inline", 5)):
        factor = bench.run("replay", "--input", recording, "--runner", runner).summary["realtime_factor"]
        rows.append(
            Row(f"Replay {RUNNERS[runner]}", f"{target} x real time", f"{factor:.1f} x", factor >= target)
        )
    return rows


def latency(bench: Bench) -> list[Row]:
    run = bench.run("replay", "--input", bench.recording(bench.seconds(LONG_S)), "--set", "pace=1").summary
    age_ms = run["nodes"]["estimator"]["outputs"]["updates"]["age_ms"]
    what = "Last sample of a sweep to the corrected state"
    return [
        Row(f"{what}, {name}", f"{target} ms", f"{age_ms[key]:.1f} ms", age_ms[key] <= target)
        for name, key, target in (("median", "p50", 35), ("p99", "p99", 70))
    ]


def live(bench: Bench) -> list[Row]:
    # A radio does not wait. With blocking edges, nothing could ever be dropped.
    lossy = [f"channel_{index}.inputs.iq.when_full=drop_oldest" for index in range(3)]
    seconds = bench.seconds(LIVE_S)
    run = bench.run("demo", "--set", f"radio.duration_s={seconds}", f"radio.seed={SEED}", *lossy).summary
    sent, dropped = (sum(edge[key] for edge in run["edges"]) for key in ("sent", "dropped"))
    factor, late_ms = run["realtime_factor"], run["nodes"]["radio"]["outputs"]["iq"]["age_ms"]["max"]
    measured = f"{factor:.3f} x; {dropped} of {sent} dropped; no sweep over {late_ms:.0f} ms late"
    met = factor >= 0.995 and not dropped
    return [Row(f"Live simulation on Ray, for {seconds} s", "real time, no drops", measured, met)]


def replicas(bench: Bench) -> list[Row]:
    graph = ROOT / "benchmarks" / "performance" / "dense_search.yaml"
    settings = f"radio.duration_s={bench.seconds(REPLICAS_S)}", f"radio.seed={SEED}"
    one, two = (bench.run(graph, "--set", *settings, f"angle.replicas={n}").summary for n in (1, 2))
    gain, search_ms = one["wall_s"] / two["wall_s"], one["nodes"]["angle"]["latency_ms"]["p50"]
    measured = f"{gain:.2f} x, at {search_ms:.0f} ms a search"
    return [Row("Two replicas against one, on a dense search", "1.7 x", measured, gain >= 1.7)]


def hop(bench: Bench) -> list[Row]:
    # A process of its own, because Ray reads its settings as it is imported.
    command = [sys.executable, "-m", "benchmarks.performance.hop", str(round(HOP_LAPS * bench.scale))]
    printed = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout
    costs, rows = json.loads(printed.splitlines()[-1]), []
    for key, name in (("wall_s", "time"), ("cpu_s", "CPU")):
        ours_s, bare_s = costs["ours"][key], costs["bare"][key]
        extra = ours_s / bare_s - 1
        measured = f"{100 * extra:+.0f} %: {1e3 * ours_s:.2f} ms against {1e3 * bare_s:.2f} ms"
        rows.append(Row(f"Cost per hop over a bare Ray call, {name}", "+20 %", measured, extra <= 0.2))
    return rows


def start(bench: Bench) -> list[Row]:
    recording, rows = bench.recording(bench.seconds(SHORT_S)), []
    for runner, target_s in (("ray", 12), ("inline", 2)):
        runs = [bench.run("replay", "--input", recording, "--runner", runner) for _ in range(3)]
        taken_s = statistics.median(run.first_message_s for run in runs)
        what = f"Command to first message, {RUNNERS[runner]}"
        rows.append(Row(what, f"{target_s} s", f"{taken_s:.1f} s", taken_s <= target_s))
    for words in (["--help"], ["check", "replay", "--input", recording]):
        taken_s = statistics.median(bench.call(*words) for _ in range(5))
        rows.append(Row(f"`{words[0]}`", "1 s", f"{taken_s:.2f} s", taken_s <= 1))
    return rows


def memory(bench: Bench) -> list[Row]:
    lengths_s, rows = (bench.seconds(SHORT_S), 10 * bench.seconds(SHORT_S)), []
    for runner, target_mb in (("ray", 2000), ("inline", 500)):
        runs = [
            bench.run("replay", "--input", bench.recording(each), "--runner", runner, watch_memory=True)
            for each in lengths_s
        ]
        what = f"Replay of {lengths_s[0]} s and of {lengths_s[1]} s, {RUNNERS[runner]}"
        short_mb, long_mb = (run.peak_mb(with_report=False) for run in runs)
        is_flat = long_mb <= short_mb * (1 + SAME_MEMORY)
        rows.append(
            Row(f"{what}, while it runs", "the same", f"{short_mb:.0f} and {long_mb:.0f} MB", is_flat)
        )
        short_mb, long_mb = (run.peak_mb(with_report=True) for run in runs)
        fits = max(short_mb, long_mb) <= target_mb
        rows.append(
            Row(f"{what}, with its report", f"{target_mb} MB", f"{short_mb:.0f} and {long_mb:.0f} MB", fits)
        )
    return rows
