"""Runs `run.py` as a user would, and watches it from outside: this version, and the released one."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import psutil

ROOT = Path(__file__).parents[2]
SEED = 1000
RELEASE = "f156908"
_MEMORY_PERIOD_S = 0.2
_COMPILED = Path("marvel", "radio", "compiled")


@dataclass(frozen=True)
class Run:
    summary: dict[str, Any]
    first_message_s: float  # from the command, as is the next
    exit_s: float
    memory_bytes: list[int]  # empty unless asked for

    @property
    def peak_mb(self) -> float:
        return max(self.memory_bytes) / 1e6


class Bench:
    """`scale` shortens every run, for a trial. `root` holds the version that is run."""

    def __init__(self, folder: Path, scale: float, root: Path = ROOT) -> None:
        self.folder, self.scale, self.root = folder, scale, root
        self._environment = os.environ | {"PYTHONPATH": str(root)}
        # As an install does. Where Python may not write bytecode, every process would compile it again.
        sources = [path for path in root.iterdir() if (path / "__init__.py").exists()]
        subprocess.run([sys.executable, "-m", "compileall", "-q", *sources], check=True)

    @cached_property
    def released(self) -> "Bench":
        """From this repository's own history."""
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, stdout=subprocess.PIPE)
        (root := self.folder / RELEASE).mkdir()
        subprocess.run(["tar", "--extract", "--directory", root], input=archive.stdout, check=True)
        # An archive holds no compiled kernels. These are ours, so the comparison leaves them out.
        for built in (ROOT / _COMPILED).glob("*.so"):
            shutil.copy(built, root / _COMPILED)
        return Bench(self.folder, self.scale, root)

    def seconds(self, in_full: float) -> int:
        return max(round(in_full * self.scale), 1)

    def recording(self, seconds: int) -> Path:
        """Made by the released version, so that both track it."""
        path = self.folder / f"recording-{seconds}"
        if not path.exists():
            self.released.call("simulate", "--out", path, "--seconds", seconds, "--seed", SEED)
            os.sync()  # or writing it out would slow the first run
        return path

    def call(self, *words: object) -> float:
        """How long a command takes, in seconds."""
        began_s = time.perf_counter()
        self._finish(self._start(words))
        return time.perf_counter() - began_s

    def script(self, path: Path) -> Any:
        """What it prints, as JSON."""
        command = [sys.executable, path]
        return json.loads(
            subprocess.run(command, env=self._environment, check=True, stdout=subprocess.PIPE).stdout
        )

    def run(self, graph: object, *options: object, watch_memory: bool = False) -> Run:
        """Watching the memory takes time, so speed is measured in other runs."""
        out = self.folder / "out"
        shutil.rmtree(out, ignore_errors=True)
        began_s, memory_bytes = time.time(), []
        process = self._start([graph, "--out", out, *options])
        while watch_memory and process.poll() is None:
            memory_bytes.append(_memory_bytes(process.pid))
            time.sleep(_MEMORY_PERIOD_S)
        self._finish(process)
        exit_s = time.time() - began_s
        summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))
        return Run(summary, summary["started_unix_s"] - began_s, exit_s, memory_bytes)

    def _start(self, words: Any) -> subprocess.Popen[bytes]:
        with (self.folder / "printed.txt").open("wb") as log:
            return subprocess.Popen(
                [sys.executable, self.root / "run.py", *map(str, words)],
                env=self._environment,
                stdout=log,
                stderr=log,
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
