"""Short simulated flights, whose samples a test may damage on their way to the estimator."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from marvel.estimation.estimator import Estimator
from marvel.evaluation.score import compare, score
from marvel.evaluation.trajectory import Track, Trajectory
from marvel.messages import Status
from marvel.radio.front_end import FrontEnd
from marvel.rig import Rig
from marvel.simulation.scenario import Scenario
from marvel.simulation.simulation import Simulation

DEFAULT_RIG = Rig()


@dataclass
class Run:
    simulation: Simulation
    estimator: Estimator
    states: list
    updates: list
    truth: Trajectory

    @property
    def score(self):
        return score(Track.from_states(self.states), self.truth)

    def at(self, t_s):
        return min(self.states, key=lambda state: abs(state.t_s - t_s))

    def statuses(self, start_s=0.0, end_s=np.inf):
        return {state.status for state in self.states if start_s <= state.t_s <= end_s}

    def offset_m(self, start_s, end_s):
        """The mean of estimate less truth, with no alignment: it changes if the world frame jumps."""
        states = [s for s in self.states if start_s <= s.t_s <= end_s and s.status == Status.TRACKING]
        true_m = self.truth.at(np.array([state.t_s for state in states])).position_m
        return np.mean([state.position_m for state in states] - true_m, axis=0)

    def errors(self):
        return compare(Track.from_states(self.states), self.truth)


@cache
def samples(scenario, rig=DEFAULT_RIG):
    simulation, front_end = Simulation(rig, scenario), FrontEnd(rig)
    return simulation, [(tick, front_end.from_chirps(tick.chirps)) for tick in simulation.ticks()]


def fly(rig=DEFAULT_RIG, imu=None, baro=None, fix=None, manual=False, duration_s=14, **scenario):
    """`imu`, `baro` and `fix` may change each message. `fix` may also return None, to lose it."""
    simulation, ticks = samples(Scenario(duration_s=duration_s, **{"handheld_s": 6, **scenario}), rig)
    estimator = Estimator(simulation.surveyed_rig() if manual else rig)
    states, updates = [], []
    for tick, measured in ticks:
        estimator.add_baro(baro(tick.baro) if baro else tick.baro)
        estimator.add_rangefinder(tick.rangefinder)
        states += estimator.add_imu(imu(tick.imu) if imu else tick.imu)
        if measured := fix(measured) if fix else measured:
            updates.append(estimator.add_fix(measured))
    truth = Trajectory.from_batches([tick.truth for tick, _ in ticks])
    return Run(simulation, estimator, states, updates, truth)


def take(batch, rows):
    return replace(
        batch,
        times_s=batch.times_s[rows],
        gyro_rad_s=batch.gyro_rad_s[rows],
        accel_m_s2=batch.accel_m_s2[rows],
    )
