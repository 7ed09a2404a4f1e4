"""A flight's synthesised samples, and what the estimator makes of them."""

from dataclasses import dataclass, replace

from benchmarks.accuracy.cases import data_folder
from benchmarks.campaign.flights import Flight, load_rig
from marvel.estimation.estimator import Estimator
from marvel.estimation.settings import Settings
from marvel.evaluation.trajectory import Trajectory
from marvel.messages import BaroBatch, Fix, ImuBatch, RangefinderBatch, State
from marvel.radio.front_end import FrontEnd
from marvel.rig import Rig
from marvel.simulation.simulation import Simulation


@dataclass(frozen=True)
class Sweep:
    imu: ImuBatch
    baro: BaroBatch
    rangefinder: RangefinderBatch
    fix: Fix  # without its chirps


@dataclass(frozen=True)
class Samples:
    rig: Rig
    sweeps: list[Sweep]
    truth: Trajectory  # for scoring only


def synthesise(flight: Flight) -> Samples:
    scenario, rig = flight.scenario, load_rig(flight.setup)
    if scenario.flight:
        scenario = scenario.model_copy(update={"flight": data_folder() / scenario.flight})
    front_end, sweeps, truth = FrontEnd(rig), [], []
    for tick in Simulation(rig, scenario).ticks():
        assert tick.chirps
        fix = replace(front_end.from_chirps(tick.chirps), chirps=None)
        sweeps.append(Sweep(tick.imu, tick.baro, tick.rangefinder, fix))
        truth.append(tick.truth)
    return Samples(rig, sweeps, Trajectory.from_batches(truth))


def fly(samples: Samples, settings: Settings | None = None) -> list[State]:
    """The states as they were published."""
    estimator, states = Estimator(samples.rig, settings), []
    for sweep in samples.sweeps:
        estimator.add_baro(sweep.baro)
        estimator.add_rangefinder(sweep.rangefinder)
        states += estimator.add_imu(sweep.imu)
        estimator.add_fix(sweep.fix)
    return states
