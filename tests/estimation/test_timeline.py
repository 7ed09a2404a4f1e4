"""Observations that come late or out of order."""

from dataclasses import replace

import numpy as np
import pytest

from marvel.estimation.estimator import Estimator
from marvel.estimation.settings import Settings
from marvel.estimation.state import POSITION
from marvel.estimation.suite import Suite
from marvel.estimation.timeline import Timeline
from marvel.messages import Status
from tests.estimation.flights import flight, fly

SWEEPS = 60


def last_belief(fix_delays=(0,), baro_delay=0):
    """After everything has come, however many sweeps late. The delays of the fixes take turns."""
    simulation, ticks = flight()
    estimator = Estimator(simulation.surveyed_rig(), Settings(publish_hz=10))
    # The first few are prompt, so that the start and the world's origin are the same.
    due = [min(n + fix_delays[n % len(fix_delays)] * (n > 5), SWEEPS - 1) for n in range(SWEEPS)]
    baro_due = [min(n + baro_delay * (n > 5), SWEEPS - 1) for n in range(SWEEPS)]
    for number, (tick, _) in enumerate(ticks[:SWEEPS]):
        for sent in np.flatnonzero(np.equal(baro_due, number)):
            estimator.add_baro(ticks[sent][0].baro)
        estimator.add_imu(tick.imu)
        for sent in np.flatnonzero(np.equal(due, number)):
            estimator.add_fix(ticks[sent][1])
    assert estimator.counts()["late_fixes"] == 0
    timeline = estimator.spells[-1].timeline
    timeline.advance(tick.imu.t_s, at_once=True)
    return timeline.belief


@pytest.mark.parametrize(
    "late", [{"fix_delays": (15,)}, {"fix_delays": (0, 7, 3)}, {"baro_delay": 6}], ids=str
)
def test_what_comes_late_is_applied_at_its_own_time(late, monkeypatch):
    # A solve learns from whatever has come by then, so it would make the two differ.
    monkeypatch.setattr(Timeline, "is_due", lambda *_: False)
    prompt, delayed = last_belief(), last_belief(**late)
    assert delayed.point.position_m == pytest.approx(prompt.point.position_m, abs=2e-3)
    assert delayed.cov[POSITION, POSITION] == pytest.approx(prompt.cov[POSITION, POSITION], abs=1e-4)


def test_late_samples_cost_a_bounded_number_of_steps(monkeypatch):
    steps, step = [], Suite.step
    monkeypatch.setattr(Suite, "step", lambda *given: steps.append(1) or step(*given))
    last_belief(baro_delay=15)
    assert SWEEPS < len(steps) < 5 * SWEEPS  # winding back for every sample would take 15 times as many


def test_a_repeated_fix_and_one_that_is_far_too_late_are_counted_and_dropped():
    run = fly()
    fix = flight()[1][-1][1]
    for again in (fix, replace(fix, epoch_s=fix.epoch_s - 5.03)):
        assert run.estimator.add_fix(again).state.position_m == pytest.approx(
            run.updates[-1].state.position_m
        )
    assert run.estimator.counts()["late_fixes"] == 2


def test_in_an_outage_the_barometer_is_applied_at_once():
    run = fly(fix=lambda fix: fix if fix.t_s < 10 else None)
    assert run.at(12.5).status == Status.COASTING
    assert run.at(12.5).position_cov_m2[2, 2] < 1.5 * run.at(10).position_cov_m2[2, 2]
    assert run.states[-1].t_s - run.estimator.spells[-1].timeline.belief.t_s < 0.31
