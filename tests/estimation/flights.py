"""Short simulated flights, whose samples a test may damage on their way to the estimator."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from marvel.estimation.estimator import Estimator
from marvel.estimation.onboard import Onboard
from marvel.estimation.presets import preset
from marvel.estimation.settings import Settings
from marvel.estimation.suite import Suite
from marvel.evaluation.alignment import pinned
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

    def heights(self):
        """From the first pose, while tracking: each height's error, and its sigma."""
        track = Track.from_states(self.states)
        found = compare(track[track.tracking], self.truth, pinned)
        return found.position_error_m[:, 2], found.estimate.position_sigma_m[:, 2]

    def details(self):
        return " | ".join(
            dict.fromkeys(state.detail for state in self.states if state.status == Status.TRACKING)
        )


def suite_of(rig=DEFAULT_RIG, **settings):
    chosen = Settings(**settings)
    return Suite(rig, chosen, Onboard(rig, chosen), preset(chosen.method, rig, False).sensors)


@cache
def samples(scenario, rig=DEFAULT_RIG):
    simulation, front_end = Simulation(rig, scenario), FrontEnd(rig)
    return simulation, [(tick, front_end.from_chirps(tick.chirps)) for tick in simulation.ticks()]


def flight(rig=DEFAULT_RIG, duration_s=14, **scenario):
    return samples(Scenario(duration_s=duration_s, **{"handheld_s": 6, **scenario}), rig)


def fly(
    rig=DEFAULT_RIG, imu=None, baro=None, fix=None, manual=False, settings=None, keep_all=False, **scenario
):
    """`imu`, `baro` and `fix` may change each message. `fix` may also return None, to lose it."""
    simulation, ticks = flight(rig, **scenario)
    chosen = Settings(**{"publish_hz": 20, **(settings or {})})  # under the usual rate, to be quick
    estimator = Estimator(simulation.surveyed_rig() if manual else rig, chosen, keep_all=keep_all)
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
