"""What the live page adds to the CPU time of the demo: python -m benchmarks.page

The demo runs on Ray with and without its page, side by side, so that both meet the same machine. A client
stands in for one open browser, whose own time is not counted. With --screenshot, a real Chromium takes the
manual's picture instead.
"""

import argparse
import contextlib
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from pathlib import Path

import psutil
import yaml

ROOT = Path(__file__).parents[1]
POLL_S, POLLS_PER_DIAGRAM = 0.25, 12
PICTURE_AT_S = 38


def start(graph: Path, out: Path, *settings: str, runner: str = "ray") -> psutil.Popen:
    words = [sys.executable, ROOT / "run.py", graph, "--out", out, "--overwrite", "--runner", runner]
    return psutil.Popen(
        [*words, *(f"--set={each}" for each in settings)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )


def cpu_s(run: psutil.Popen, meanwhile: Callable[[int], None]) -> float:
    """Of the command and all of Ray's processes, which nobody waits for and so must be watched."""
    used_s: dict[int, float] = {}
    processes, polls = [run], 0
    while run.poll() is None:
        with contextlib.suppress(psutil.Error):
            processes = [run, *run.children(recursive=True)] if polls % 4 == 0 else processes
        for process in processes:
            with contextlib.suppress(psutil.Error):
                used_s[process.pid] = sum(process.cpu_times()[:2])
        meanwhile(polls)
        polls += 1
        time.sleep(POLL_S)
    if run.returncode:
        raise SystemExit(f"the demo ended with status {run.returncode}")
    return sum(used_s.values())


def browser(port: int) -> Callable[[int], None]:
    connection, loaded = HTTPConnection("127.0.0.1", port, timeout=5), set()

    def poll(count: int) -> None:
        once = {"/", "/page.js", "/page.css", "/plots.js", "/plotly.js"} - loaded
        try:
            for path in [*once, "/state", *["/graph.svg"] * (count % POLLS_PER_DIAGRAM == 0)]:
                connection.request("GET", path)
                connection.getresponse().read()
                loaded.add(path)
        except OSError:  # not yet, or no longer
            connection.close()

    return poll


def without_page(folder: Path) -> Path:
    graph = yaml.safe_load((ROOT / "configs" / "demo.yaml").read_text())
    del graph["nodes"]["page"]
    graph["include"] = [f"${{configs}}/{part}" for part in graph["include"] if "page" not in part]
    (folder / "bare.yaml").write_text(yaml.safe_dump(graph, sort_keys=False))
    return folder / "bare.yaml"


def screenshot(run: psutil.Popen, port: int, path: Path) -> None:
    from playwright.sync_api import sync_playwright

    from tests.page.test_browser import QUIET

    while run.poll() is None:
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            break
        time.sleep(POLL_S)
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        tab = chromium.new_page(viewport={"width": 1280, "height": 690})
        tab.goto(f"http://127.0.0.1:{port}/")
        while int((tab.inner_text("#clock") or "0").split()[0]) < PICTURE_AT_S:
            tab.wait_for_timeout(500)
        tab.screenshot(path=path)
    run.wait()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=3)
    parser.add_argument("--screenshot", type=Path, metavar="PNG")
    args = parser.parse_args()
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with tempfile.TemporaryDirectory() as name:
        folder, demo = Path(name), ROOT / "configs" / "demo.yaml"
        if args.screenshot:
            screenshot(
                start(demo, folder / "out", f"page.port={port}", runner="inline"), port, args.screenshot
            )
            return
        for _ in range(args.pairs):
            bare = start(without_page(folder), folder / "bare")
            whole = start(demo, folder / "out", f"page.port={port}")
            with ThreadPoolExecutor() as watchers:
                bare_s, whole_s = watchers.map(cpu_s, (bare, whole), (lambda count: None, browser(port)))
            print(
                f"without the page {bare_s:.1f} s, with it {whole_s:.1f} s: {whole_s / bare_s - 1:+.1%}",
                flush=True,
            )


if __name__ == "__main__":
    main()
