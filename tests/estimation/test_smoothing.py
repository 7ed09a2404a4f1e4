"""The batch solver, and the node that runs it."""

from dataclasses import replace

import numpy as np
import pytest

from marvel.actors.smoother import Smoother
from marvel.cli.graph_file import catalogue
from marvel.cli.shipped import CONFIGS
from marvel.estimation.smoothing import smooth
from marvel.evaluation.score import score
from marvel.evaluation.trajectory import Track
from marvel.graph.spec.loader import load_graph
from marvel.graph.testing import Harness
from marvel.messages import Status
from tests.estimation.flights import flight, fly

QUICK = {"smoothing": {"iterations": 2}}


def test_hindsight_bridges_an_outage_and_finds_the_cycles_that_were_lost():
    def blocked(fix):
        lock = fix.lock + (fix.t_s > 9)
        return None if 9 < fix.t_s < 11.5 else replace(fix, lock=lock)

    run = fly(fix=blocked, keep_all=True)
    smoothed = smooth(run.estimator.spells)
    after = score(Track.from_states(smoothed.states), run.truth)
    assert after.relative.position_mean_m < run.score.relative.position_mean_m / 2
    assert after.best_fit.position_max_m < run.score.best_fit.position_max_m / 2
    assert smoothed.states[0].position_m == pytest.approx(0, abs=1e-3)


def test_a_slip_that_was_fixed_wrongly_in_flight_is_decided_again():
    run = fly(keep_all=True)
    timeline = run.estimator.spells[-1].timeline
    steps = [node.step for node in [*timeline.retired, *timeline.window.nodes][90:]]
    cycle_m = timeline.suite.rig.carrier_m_per_cycle[2]
    for factor in (each for step in steps for each in step.factors if each.unreliable):
        factor.measure.measured[2] += cycle_m
    smoothed = smooth(run.estimator.spells)
    assert steps[0].amounts.sum() == pytest.approx(cycle_m) and smoothed.slips_changed == 1
    assert score(Track.from_states(smoothed.states), run.truth).best_fit.position_mean_m < 0.15


def test_the_node_suggests_the_noise_that_it_finds_in_a_file_that_a_graph_can_include(tmp_path):
    rng, params = np.random.default_rng(0), {"rig": CONFIGS / "rigs" / "default.yaml", "out": tmp_path}
    node = Harness(Smoother, params | QUICK | {"publish_hz": 10}, connected=["baro", "imu", "fixes"])
    node.name = "estimator"
    for tick, fix in flight()[1]:
        noisy = replace(fix, range_m=fix.range_m + rng.normal(0, 0.6))
        for port, message in {"baro": tick.baro, "imu": tick.imu, "fixes": noisy}.items():
            node.feed(port, message)
    assert not node.sent["states"]
    node.stop()
    assert {state.status for state in node.sent["states"][0].states} == {Status.TRACKING}
    (tmp_path / "tuned.yaml").write_text(f'include: ["{CONFIGS}/replay.yaml", tuning.yaml]')
    graph = load_graph(tmp_path / "tuned.yaml", catalogue(), {"input": None, "out": None}, to_run=False)
    tuned = graph.nodes["estimator"].params
    assert tuned.backscatter.range_noise_m == pytest.approx(1.0, rel=0.3)  # of one pure tag in four
    assert tuned.barometer.noise_scale == pytest.approx(1, rel=0.3)
    assert "extrinsic" in (tmp_path / "rig_with_mounting.yaml").read_text()


def test_a_flight_that_never_tracked_says_what_it_lacked(tmp_path):
    node = Harness(Smoother, {"rig": CONFIGS / "rigs" / "default.yaml", "out": tmp_path})
    node.feed("imu", flight()[1][0][0].imu)
    node.stop()
    assert "no radio fix" in node.sent["states"][0].states[0].detail and not list(tmp_path.iterdir())
