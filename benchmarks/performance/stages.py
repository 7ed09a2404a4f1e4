"""Prints the CPU time [ms] of some stages. The released version runs this too."""

import json
import sys
import time

import numpy as np

from marvel.estimation.estimator import Estimator
from marvel.estimation.settings import Settings
from marvel.messages import Status
from marvel.radio.backend import Backend
from marvel.radio.channel import clips, cut_channel
from marvel.radio.dechirp import Dechirper
from marvel.radio.front_end import FrontEnd
from marvel.rig import Rig
from marvel.simulation.scenario import Scenario
from marvel.simulation.simulation import Simulation

RIG, SEED = Rig(), 1000


def dechirp_ms(sweeps: int) -> float:
    """For all antennas, each on its own as in the graph."""
    flight = Simulation(RIG, Scenario(seed=SEED, duration_s=sweeps * RIG.sweep_s))
    stages, times_s = [Dechirper(RIG, Backend()) for _ in RIG.rx_antennas_m], []
    for sweep in [tick.iq for tick in flight.ticks(chirps=False, iq=True)] * 5:
        began_s = time.process_time()
        for antenna, dechirp in enumerate(stages):
            channel = cut_channel(RIG, sweep, (antenna,))
            clips(channel)
            dechirp(channel)
        times_s.append(time.process_time() - began_s)
    return 1e3 * float(np.median(times_s))


def estimator_ms(seconds: float, late_sweeps: int) -> tuple[float, float]:
    """While it tracks: the median time of an update, and the mean time of all the work for a sweep."""
    estimator, front_end, updates_s, wholes_s = Estimator(RIG, Settings()), FrontEnd(RIG), [], []
    ticks = list(Simulation(RIG, Scenario(seed=SEED, duration_s=seconds, rangefinder=True)).ticks())
    fixes = [front_end.from_chirps(tick.chirps) for tick in ticks]
    for tick in ticks[:late_sweeps]:
        estimator.add_imu(tick.imu)
    for tick, late, fix in zip(ticks[late_sweeps:], ticks, fixes, strict=False):
        began_s = time.process_time()
        estimator.add_baro(late.baro)
        estimator.add_rangefinder(late.rangefinder)
        estimator.add_imu(tick.imu)
        getattr(estimator, "settle", int)()  # as the node does once it has published; not in older versions
        fixed_s = time.process_time()
        if estimator.add_fix(fix).state.status == Status.TRACKING:
            updates_s.append(time.process_time() - fixed_s)
            wholes_s.append(time.process_time() - began_s)
    if len(updates_s) < 100:
        raise SystemExit("the estimator hardly tracked, so there is no update to time")
    return 1e3 * float(np.median(updates_s)), 1e3 * float(np.mean(wholes_s))


if __name__ == "__main__":
    figures = dict(zip(("update", "whole"), estimator_ms(seconds=20, late_sweeps=0), strict=True))
    figures |= {"late": estimator_ms(seconds=20, late_sweeps=15)[1], "dechirp": dechirp_ms(sweeps=20)}
    json.dump(figures, sys.stdout)
