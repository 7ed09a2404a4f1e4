"""One run's synthesised samples and fixes, which every method then shares."""

from dataclasses import dataclass
from functools import lru_cache

from benchmarks.accuracy.cases import Case, data_folder
from marvel.messages import Fix
from marvel.radio.front_end import FrontEnd
from marvel.simulation.simulation import Simulation, Tick


@dataclass(frozen=True)
class Samples:
    simulation: Simulation
    ticks: list[Tick]
    fixes: list[Fix]


@lru_cache(maxsize=1)
def synthesise(case: Case, seed: int) -> Samples:
    if case.settings.flight:
        case = case.but(flight=data_folder() / case.settings.flight)
    simulation = Simulation(case.rig(), case.scenario(seed))
    ticks, front_end = list(simulation.ticks()), FrontEnd(simulation.rig)
    return Samples(simulation, ticks, [front_end.from_chirps(tick.chirps) for tick in ticks if tick.chirps])
