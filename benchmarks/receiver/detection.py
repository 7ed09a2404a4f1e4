"""What the receiver says with no tag present, and how soon it locks."""

import numpy as np

from benchmarks.receiver.cases import Case
from benchmarks.receiver.flights import measure
from marvel.radio.health import RadioHealth
from marvel.simulation.scenario import Fault
from marvel.simulation.simulation import Simulation

_LOCK_RUN_S = 2.0


def false_detections(case: Case, seed: int, seconds: float) -> tuple[int, int, str]:
    """Sweeps in which a tag was heard, all sweeps, and what the run says at its end."""
    scenario = case.scenario(seed).model_copy(
        update={"faults": (Fault(kind="blocked"),), "duration_s": seconds}
    )
    fixes = list(measure(case, Simulation(case.rig, scenario), seed))
    health = RadioHealth(len(case.rig.tags), len(case.rig.rx_antennas_m))
    return sum(np.isfinite(fix.range_m).any() for fix in fixes), len(fixes), [*map(health, fixes)][-1]


def lock_s(case: Case, seed: int) -> float:
    """From the first sample to the first of the fixes that are all in the right place; infinite if none."""
    scenario = case.scenario(seed).model_copy(update={"duration_s": _LOCK_RUN_S})
    simulation = Simulation(case.rig, scenario)
    fixes = list(measure(case, simulation, seed))
    start_s = fixes[0].t_s - (fixes[0].index + 1) * case.rig.sweep_s
    # In the right place, a sweep begins where the transmitter's does.
    places = np.array([fix.epoch_s + case.rig.epoch_lag_s for fix in fixes]) / case.rig.sweep_s
    placed = abs(places - places.round()) < 0.5 / case.rig.slots
    heard = np.array([np.isfinite(fix.range_m).any() for fix in fixes])
    last_wrong = np.flatnonzero(heard & ~placed).max(initial=-1)
    right = np.flatnonzero(heard & placed & (np.arange(len(fixes)) > last_wrong))
    return fixes[right[0]].t_s - start_s if len(right) else np.inf
