"""The campaigns, their seeds, and the flight that each seed draws."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.campaign.faults import draw_faults
from marvel.cli.shipped import CONFIGS
from marvel.graph.spec.validation import load_model
from marvel.rig import Rig
from marvel.simulation.scenario import Scenario
from marvel.simulation.seeds import stream

CAMPAIGNS = {"fault_free": 216, "faults": 100, "edges": 40}  # with their numbers of flights
# A multiple of 24, so that each block of seeds begins a round of scenes, set-ups and kinds of motion.
MOST_FLIGHTS = 60_000
SETUPS = {"default": False, "wide": True, "two_antennas": True}  # each rig, and whether it has a rangefinder
DISTANCES_M = {"open_field": (12, 50), "yard": (10, 30), "three_walls": (6, 18), "house": (6, 18)}
_MOTIONS = ("eight", "circle", "square", "hover")
# How far each flight gets from its centre [m], and the latest start [s] that leaves a whole minute.
# Every start leaves time to be tracking by V1_03's 46th second, where its IMU and its truth disagree.
_REAL_FLIGHTS = {"V1_02_medium": (3.5, 22.0), "V1_03_difficult": (3.5, 35.0), "MH_04_difficult": (13.0, 35.0)}
_CLEAR_OF_TERMINAL_M = 3.0
_WIDEST_CENTRE_DEG = 60.0
_WIDEST_PATH_DEG = 80.0  # what lies beyond belongs to the edges


@dataclass(frozen=True)
class Flight:
    campaign: str
    setup: str
    scenario: Scenario  # the folder of a real flight is relative to MARVEL_DATA

    @property
    def seed(self) -> int:
        return self.scenario.seed

    @property
    def place(self) -> str:
        """Which of the edges it is at, if any."""
        if self.campaign != "edges":
            return "ahead"
        return "beside" if abs(self.scenario.bearing_deg or 0) > _WIDEST_CENTRE_DEG else "close"

    def __str__(self) -> str:
        scenario = self.scenario
        motion = scenario.motion
        text = f"{scenario.flight.name} from {scenario.flight_start_s:.0f} s" if scenario.flight else motion
        text += (
            f", {self.setup}, {scenario.scene}, {scenario.distance_m:.0f} m, {scenario.bearing_deg:.0f} deg"
        )
        return text + "".join(f", {f.kind} {f.start_s:.0f}-{min(f.end_s, 60):.0f} s" for f in scenario.faults)


def seeds(campaign: str, count: int | None = None, *, tuning: bool = False) -> range:
    """Each campaign has one block of seeds for reporting, and another for tuning."""
    first = MOST_FLIGHTS * (2 + 2 * list(CAMPAIGNS).index(campaign) + tuning)
    return range(first, first + MOST_FLIGHTS)[: count or CAMPAIGNS[campaign]]


def load_rig(setup: str) -> Rig:
    return load_model(CONFIGS / "rigs" / f"{setup}.yaml", Rig)


def draw(campaign: str, seed: int) -> Flight:
    """The simulator draws the reflectors, the heading and the mounting from the same seed."""
    rng = stream(seed, "campaign")
    # These are taken in turn, so that any 24 seeds in a row hold every combination once.
    scene, setup = list(DISTANCES_M)[seed % 4], list(SETUPS)[seed % 3]
    real = (seed + seed // 12) % 2 == 1
    close = campaign == "edges" and seed // 3 % 2 == 1
    # A real flight is too large to stay close to the terminal.
    motion, reach_m = _real_motion(rng) if real and not close else _simulated_motion(rng)

    nearest_m, farthest_m = (2, 5) if close else DISTANCES_M[scene]
    if "flight" in motion:
        distance_m = rng.uniform(max(nearest_m, reach_m + _CLEAR_OF_TERMINAL_M), farthest_m)
    else:
        distance_m = rng.uniform(nearest_m, farthest_m)
        reach_m *= min(1.0, 0.4 * distance_m / motion["size_m"])  # as the simulator shrinks the path
    if campaign == "edges" and not close:
        bearing_deg = rng.uniform(_WIDEST_CENTRE_DEG, 90)
    else:
        spread_deg = np.degrees(np.arcsin(reach_m / distance_m))
        bearing_deg = rng.uniform(0, min(_WIDEST_CENTRE_DEG, _WIDEST_PATH_DEG - spread_deg))
    settings = {
        "seed": seed,
        "scene": scene,
        "duration_s": 60.0,
        "distance_m": distance_m,
        "bearing_deg": bearing_deg * rng.choice([-1, 1]),
        "rangefinder": SETUPS[setup],
        "faults": draw_faults(rng, load_rig(setup), SETUPS[setup]) if campaign == "faults" else (),
    }
    return Flight(campaign, setup, Scenario(**settings, **motion))


def _real_motion(rng: np.random.Generator) -> tuple[dict[str, Any], float]:
    """The scenario's keys, and how far the path gets from its centre."""
    name = str(rng.choice(list(_REAL_FLIGHTS)))
    reach_m, latest_s = _REAL_FLIGHTS[name]
    return {"flight": Path("euroc") / name, "flight_start_s": rng.uniform(0, latest_s)}, reach_m


def _simulated_motion(rng: np.random.Generator) -> tuple[dict[str, Any], float]:
    name, size_m = str(rng.choice(_MOTIONS)), rng.uniform(1.5, 6)
    reach_m = size_m * {"hover": 0.0, "square": np.sqrt(2)}.get(name, 1.0)
    return {"motion": name, "size_m": size_m, "speed_m_s": rng.uniform(0.5, 3)}, reach_m
