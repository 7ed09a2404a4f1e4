"""One function for each group of targets. Each gives its table."""

import statistics
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.accuracy.tables import table
from benchmarks.performance import dora_ring
from benchmarks.performance.bench import RELEASE, SEED, Bench

MINUTE_S, PACED_S, LIVE_S, REPLICAS_S, VEHICLE_S = 60, 60, 120, 10, 20
HOP_LAPS, ROUNDS = 500, 3
RUNNERS = {"ray": "on Ray", "inline": "inline"}
# Memory counts as the same if it grows by less than this share.
SAME_MEMORY = 0.1
HERE = Path(__file__).parent

Figures = dict[str, float]
_COMPARED = ("What", "Measured", f"Speed against {RELEASE}")
_PLAIN = ("What", "Measured", "Target", "")


def replay(bench: Bench) -> str:
    seconds, rows = bench.seconds(MINUTE_S), []
    recording = bench.recording(seconds)
    for runner, where in RUNNERS.items():

        def measure(version: Bench, runner: str = runner) -> Figures:
            run = version.run("replay", "--input", recording, "--runner", runner)
            return {"whole": seconds / run.exit_s, "started": seconds / run.summary["wall_s"]}

        ours, released = _in_turns(measure, bench, bench.released)
        for key, what in (("whole", "from the command to its exit"), ("started", "once started")):
            rows.append(_compared(f"Replay {where}, {what}", "x", ours[key], released[key]))
    return table(_COMPARED, rows)


def latency(bench: Bench) -> str:
    recording = bench.recording(bench.seconds(PACED_S))

    def measure(version: Bench) -> Figures:
        run = version.run("replay", "--input", recording, "--set", "pace=1").summary
        return run["nodes"]["estimator"]["outputs"]["updates"]["age_ms"]

    ours, released = _in_turns(measure, bench, bench.released)
    cases = (("Median", "p50"), ("99th percentile", "p99"))
    return table(_COMPARED, [_compared(what, "ms", ours[key], released[key]) for what, key in cases])


def stages(bench: Bench) -> str:
    ours, released = _in_turns(lambda version: version.script(HERE / "stages.py"), bench, bench.released)
    cases = (
        ("Channels and dechirp, per sweep", "dechirp"),
        ("Estimator, from a fix to the corrected state", "update"),
        ("Estimator, all of its work per sweep", "whole"),
        ("The same, with every sensor 1.5 s late", "late"),
    )
    return table(_COMPARED, [_compared(what, "ms", ours[key], released[key]) for what, key in cases])


def hop(bench: Bench) -> str:
    laps = bench.seconds(HOP_LAPS)

    def measure(version: Bench | None) -> Figures:
        if version is None:
            return dora_ring.hop_ms(bench.folder, laps)
        run = version.run(dora_ring.RING / "ring.yaml", "--set", f"first.laps={laps}")
        return run.summary["nodes"]["first"]["summary"]

    ours, dora, _ = found = _in_turns(measure, bench, None, bench.released)
    rows = [
        (size, *(f"{each[size]:.2f} ms" for each in found), _met(ours[size] <= dora[size])) for size in ours
    ]
    return table(("Message", "Measured", "dora-rs", "Released", "No slower than dora-rs"), rows)


def vehicle(bench: Bench) -> str:
    from benchmarks.performance.vehicle import cores_and_mb

    cores, megabytes = cores_and_mb(bench.folder / "vehicle", bench.seconds(VEHICLE_S))
    return table(("Processor", "Memory"), [(f"{cores:.2f} of a core", f"{megabytes:.0f} MB")])


def live(bench: Bench) -> str:
    # A radio does not wait. With blocking edges, nothing could ever be dropped.
    lossy = [f"channel_{index}.inputs.iq.when_full=drop_oldest" for index in range(3)]
    seconds = bench.seconds(LIVE_S)
    run = bench.run("demo", "--set", f"radio.duration_s={seconds}", f"radio.seed={SEED}", *lossy).summary
    sent, dropped = (sum(edge[key] for edge in run["edges"]) for key in ("sent", "dropped"))
    factor, late_ms = run["realtime_factor"], run["nodes"]["radio"]["outputs"]["iq"]["age_ms"]["max"]
    measured = f"{factor:.3f} x; {dropped} of {sent} dropped; no sweep over {late_ms:.0f} ms late"
    met = _met(factor >= 0.995 and not dropped)
    return table(_PLAIN, [(f"Live simulation on Ray, for {seconds} s", measured, "real time, no drops", met)])


def replicas(bench: Bench) -> str:
    settings = f"radio.duration_s={bench.seconds(REPLICAS_S)}", f"radio.seed={SEED}"
    one, two = (
        bench.run(HERE / "dense_search.yaml", "--set", *settings, f"angle.replicas={n}").summary
        for n in (1, 2)
    )
    gain, search_ms = one["wall_s"] / two["wall_s"], one["nodes"]["angle"]["latency_ms"]["p50"]
    measured = f"{gain:.2f} x, at {search_ms:.0f} ms a search"
    return table(
        _PLAIN, [("Two replicas against one, on a dense search", measured, "1.7 x", _met(gain >= 1.7))]
    )


def start(bench: Bench) -> str:
    recording, rows = bench.recording(bench.seconds(MINUTE_S / 10)), []
    for runner, target_s in (("ray", 12), ("inline", 2)):
        runs = [bench.run("replay", "--input", recording, "--runner", runner) for _ in range(ROUNDS)]
        taken_s = statistics.median(run.first_message_s for run in runs)
        what = f"Command to first message, {RUNNERS[runner]}"
        rows.append((what, f"{taken_s:.1f} s", f"{target_s} s", _met(taken_s <= target_s)))
    for words in (["--help"], ["check", "replay", "--input", recording]):
        taken_s = statistics.median(bench.call(*words) for _ in range(ROUNDS))
        rows.append((f"`{words[0]}`", f"{taken_s:.2f} s", "1 s", _met(taken_s <= 1)))
    return table(_PLAIN, rows)


def memory(bench: Bench) -> str:
    def replayed(runner: str) -> Callable[[int], list[object]]:
        return lambda seconds: ["replay", "--input", bench.recording(seconds), "--runner", runner]

    def simulated(seconds: int) -> list[object]:
        return [HERE / "long_flight.yaml", "--runner", "inline", "--set", f"radio.duration_s={seconds}"]

    cases = [(f"Replay {where}", replayed(runner), MINUTE_S / 10) for runner, where in RUNNERS.items()]
    rows = []
    for what, words, length_s in [*cases, ("A simulated flight, inline", simulated, MINUTE_S)]:
        lengths_s = bench.seconds(length_s), 10 * bench.seconds(length_s)
        short_mb, long_mb = (bench.run(*words(each), watch_memory=True).peak_mb for each in lengths_s)
        measured, is_flat = f"{short_mb:.0f} and {long_mb:.0f} MB", long_mb <= short_mb * (1 + SAME_MEMORY)
        rows.append((f"{what}: {lengths_s[0]} s and {lengths_s[1]} s", measured, "the same", _met(is_flat)))
    return table(_PLAIN, rows)


def _in_turns(measure: Callable[[Any], Figures], *rivals: Bench | None) -> list[Figures]:
    """Each rival's medians. They take turns, so that a machine whose speed drifts treats all alike."""
    by_rival = zip(*([measure(rival) for rival in rivals] for _ in range(ROUNDS)), strict=True)
    return [{key: statistics.median(run[key] for run in runs) for key in runs[0]} for runs in by_rival]


def _compared(what: str, unit: str, ours: float, released: float) -> list[str]:
    gain = ours / released if unit == "x" else released / ours
    return [what, f"{ours:.1f} {unit}", f"{gain:.2f}"]


def _met(is_met: bool) -> str:
    return "met" if is_met else "**missed**"
