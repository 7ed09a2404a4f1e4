"""Runs `run.py` as a user would, and watches it from outside."""

import contextlib
import json
import math
import os
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

ROOT = Path(__file__).parents[2]
SEED = 1000
_MEMORY_PERIOD_S = 0.25


@dataclass(frozen=True)
class Run:
    summary: dict[str, Any]
    first_message_s: float  # from the command
    memory_bytes: dict[float, int]  # by time.time(); empty unless asked for

    def peak_mb(self, with_report: bool) -> float:
        end_s = math.inf if with_report else self.summary["started_unix_s"] + self.summary["wall_s"]
        return max(size for time_s, size in self.memory_bytes.items() if time_s <= end_s) / 1e6


class Bench:
    """`scale` shortens every run, for a trial."""

    def __init__(self, folder: Path, scale: float) -> None:
        self.folder = folder
        self.scale = scale

    def seconds(self, in_full: float) -> int:
        return max(round(in_full * self.scale), 1)

    def recording(self, seconds: int) -> Path:
        path = self.folder / f"recording-{seconds}"
        if not path.exists():
            self.call("simulate", "--out", path, "--seconds", seconds, "--seed", SEED)
            os.sync()  # or writing it out would slow the first run
        return path

    def call(self, *words: object) -> float:
        """How long a command takes, in seconds."""
        began_s = time.perf_counter()
        self._finish(self._start(words))
        return time.perf_counter() - began_s

    def run(self, graph: object, *options: object, watch_memory: bool = False) -> Run:
        """Watching the memory takes time, so speed is measured in other runs."""
        out = self.folder / "out"
        shutil.rmtree(out, ignore_errors=True)
        began_s, memory_bytes = time.time(), {}
        process = self._start([graph, "--out", out, *options])
        while watch_memory and process.poll() is None:
            memory_bytes[time.time()] = _memory_bytes(process.pid)
            time.sleep(_MEMORY_PERIOD_S)
        self._finish(process)
        summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))
        return Run(summary, summary["started_unix_s"] - began_s, memory_bytes)

    def _start(self, words: Any) -> subprocess.Popen[bytes]:
        with (self.folder / "printed.txt").open("wb") as log:
            return subprocess.Popen(
                [sys.executable, ROOT / "run.py", *map(str, words)], stdout=log, stderr=log
            )

    def _finish(self, process: subprocess.Popen[bytes]) -> None:
        # A trial may be too short to track. A full run that does not has skipped the estimator's work.
        if process.wait() not in ((0, 3) if self.scale < 1 else (0,)):
            printed = (self.folder / "printed.txt").read_text(encoding="utf-8")
            raise SystemExit(f"{process.args} exited with {process.returncode}:\n{printed}")


def _memory_bytes(process_id: int) -> int:
    """Of a process and all below it. Proportional set sizes count a shared page once."""
    total = 0
    with contextlib.suppress(psutil.Error):
        parent = psutil.Process(process_id)
        for process in (parent, *parent.children(recursive=True)):
            with contextlib.suppress(psutil.Error):
                total += process.memory_full_info().pss
    return total
