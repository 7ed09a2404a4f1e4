"""`method: ranges` on real flights and a real walk, with real UWB: python -m benchmarks.uwb FOLDER"""

from benchmarks.uwb.figures import Figures, plain_rms_m, score_states
from benchmarks.uwb.flights import NAMES, Flight, load
from benchmarks.uwb.plain import plain_filter
from benchmarks.uwb.running import SETTINGS, in_turn, run, states_of
from benchmarks.uwb.walk import BAG, Walk, only, read_walk

__all__ = [
    "BAG",
    "NAMES",
    "SETTINGS",
    "Figures",
    "Flight",
    "Walk",
    "in_turn",
    "load",
    "only",
    "plain_filter",
    "plain_rms_m",
    "read_walk",
    "run",
    "score_states",
    "states_of",
]
