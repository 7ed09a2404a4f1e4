"""Simulated runs without the radio, and their samples joined up."""

import numpy as np

from marvel.rig import Rig
from marvel.simulation.scenario import Scenario
from marvel.simulation.simulation import Simulation


def gather(run, port, *names):
    return [np.concatenate([getattr(getattr(tick, port), name) for tick in run]) for name in names]


def fly(rig=None, **settings):
    return list(Simulation(rig or Rig(), Scenario(**settings)).ticks(chirps=False))


def vehicle(**settings):
    """Its sensors give a whole run in one call."""
    return Simulation(Rig(), Scenario(**settings)).vehicle
