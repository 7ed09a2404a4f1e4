"""Passes one IMU batch round a ring of actors, as graph nodes and as bare Ray calls, in turn."""

import json
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import Any

import numpy as np

from graph import Input, Node, Params
from graph.loader import load_graph
from graph.ray_session import ray_session
from graph.supervisor import Supervisor
from marvel.messages import ImuBatch

ACTORS, WARM_LAPS, ROUNDS = 3, 100, 3
MESSAGE = ImuBatch(0.0, np.zeros(20), np.zeros((20, 3)), np.zeros((20, 3)))


class Stopwatch:
    """Times one actor's laps, after some that warm the connections up."""

    def __init__(self, laps: int) -> None:
        self._laps, self._seen = laps, 0
        self._readings: list[tuple[float, float]] = []

    def lap(self) -> bool:
        """Whether there are more to come."""
        self._seen += 1
        if self._seen in (WARM_LAPS, WARM_LAPS + self._laps):
            self._readings.append((time.perf_counter(), time.process_time()))
        return len(self._readings) < 2

    def per_hop(self) -> dict[str, float]:
        wall_s, cpu_s = np.diff(self._readings, axis=0)[0] / self._laps
        return {"wall_s": wall_s / ACTORS, "cpu_s": cpu_s}


class Station(Node):
    class Params(Params):
        laps: int

    inputs = {"batches": Input(ImuBatch)}
    outputs = {"batches": ImuBatch}

    def start(self) -> None:
        self.stopwatch = Stopwatch(self.params.laps)

    def on_batches(self, batch: ImuBatch) -> None:
        self.stopwatch.lap()
        self.send("batches", batch)

    def summary(self) -> dict[str, Any]:
        return self.stopwatch.per_hop()


class FirstStation(Station):
    def poll(self) -> bool:
        self.send("batches", MESSAGE)
        return False

    def on_batches(self, batch: ImuBatch) -> None:
        if self.stopwatch.lap():
            self.send("batches", batch)


class BareStation:
    def __init__(self, laps: int, is_first: bool) -> None:
        self.stopwatch, self.is_first, self.ended = Stopwatch(laps), is_first, False

    def connect(self, following: Any) -> None:
        self.following = following

    def take(self, batch: ImuBatch) -> None:
        self.ended = not self.stopwatch.lap()
        if not (self.ended and self.is_first):
            self.following.take.remote(batch)

    def per_hop(self) -> dict[str, float] | None:
        return self.stopwatch.per_hop() if self.ended else None


def _ours(laps: int, path: Path) -> list[dict[str, float]]:
    from graph.ray_runner import ray_runner

    nodes = {
        f"{path.stem}_{index}": {
            "type": f"{__spec__.name}:{'Station' if index else 'FirstStation'}",
            "inputs": {"batches": f"{path.stem}_{(index - 1) % ACTORS}.batches"},
        }
        for index in range(ACTORS)
    }
    path.write_text(json.dumps({"params": {"laps": laps}, "nodes": nodes}), encoding="utf-8")
    graph = load_graph(path)
    with ray_runner(graph, own_cluster=True) as runner:
        run = Supervisor(graph, runner, threading.Event(), time.time()).run(lambda summary: None)
    if run["error"]:
        raise SystemExit(run["error"])
    return [node["summary"] for node in run["nodes"].values()]


def _bare(laps: int) -> list[dict[str, float]]:
    import ray

    # With the one option that makes our own actors' calls cheaper.
    actor_class = ray.remote(num_cpus=0, enable_task_events=False)(BareStation)
    ring = [actor_class.remote(laps, index == 0) for index in range(ACTORS)]
    ray.get([ring[index - 1].connect.remote(actor) for index, actor in enumerate(ring)])
    ring[1].take.remote(MESSAGE)
    while ray.get(ring[0].per_hop.remote()) is None:
        time.sleep(0.5)
    costs = ray.get([actor.per_hop.remote() for actor in ring])
    for actor in ring:
        ray.kill(actor)
    return costs


def main(laps: int) -> None:
    costs: dict[str, list[dict[str, float]]] = {"ours": [], "bare": []}
    with tempfile.TemporaryDirectory() as folder, ray_session(None, announce=lambda line: None):
        for index in range(ROUNDS):
            costs["ours"] += _ours(laps, Path(folder, f"ring{index}.yaml"))
            costs["bare"] += _bare(laps)
    print(json.dumps(costs))


if __name__ == "__main__":
    main(int(sys.argv[1]))
