"""The sliding window: its algebra against a dense solve, and what it decides."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from marvel.estimation.step import Step
from marvel.estimation.timeline import Timeline
from marvel.estimation.window.evidence import Evidence
from marvel.estimation.window.selection import Candidates, choose
from marvel.messages import Status
from tests.estimation.flights import fly


def test_the_smoothed_states_and_the_evidence_are_those_of_a_dense_solve():
    nodes = fly(manual=True, duration_s=3).estimator.spells[-1].timeline.window.nodes[-5:]
    size, evidence = len(nodes[0].belief.cov), Evidence(nodes)
    whole = block_diag(nodes[0].marginal.getA(), *(node.rows.by_after for node in nodes[1:]))
    wanted = np.concatenate([nodes[0].marginal.getb(), *(node.rows.wanted for node in nodes[1:])])
    ends = size + np.cumsum([len(node.rows.wanted) for node in nodes[1:]])
    for number, (node, end) in enumerate(zip(nodes[1:], ends, strict=True)):
        whole[end - len(node.rows.wanted) : end, number * size : (number + 1) * size] = node.rows.by_before
    basis, root = np.linalg.qr(whole)
    errors = np.linalg.solve(root, basis.T @ wanted)
    np.testing.assert_allclose(evidence.errors.ravel(), errors, atol=1e-6)

    # The last measurement of each step, as a probe.
    probes = np.eye(len(wanted))[ends - 1] * [[node.rows.weights[-1]] for node in nodes[1:]]
    picks = [np.array([len(each) - 1]) for each in evidence.scores[1:]]
    information = probes @ probes.T - probes @ basis @ basis.T @ probes.T
    np.testing.assert_allclose(evidence.joint(1, picks), information, atol=1e-4 * information.max())
    np.testing.assert_allclose(
        [each[-1] for each in evidence.information[1:]], information.diagonal(), rtol=1e-4
    )
    np.testing.assert_allclose(
        [each[-1] for each in evidence.scores[1:]], probes @ (whole @ errors - wanted), rtol=1e-3
    )


def chosen_for(readings, cycle=0.0):
    """Readings of zero with unit noise. Candidates are a step before each one, then an outlier in each."""
    count = len(readings)
    effects = np.r_[np.triu(np.ones((count, count))), np.eye(count)]
    sigma, log_odds, cycles = np.repeat([[30.0, 0.0], [-6.0, -4.6], [cycle, 0.0]], count, axis=1)
    return choose(Candidates(effects @ readings, effects @ effects.T, sigma, log_odds, cycles))


def test_one_wild_reading_is_an_outlier_and_a_run_of_them_is_a_step():
    assert list(chosen_for(np.array([0, 0, 20.0, 0, 0])).chosen) == [7]
    assert list(chosen_for(np.array([0, 0, 20.0, 20, 20])).chosen) == [2]
    assert not chosen_for(np.array([0.5, -1, 1.5, 0, -0.5])).chosen


def test_while_two_explanations_are_alive_both_are_allowed_for():
    variances = chosen_for(np.array([0, 0, 0, 0, 20.0])).variances
    assert variances[4] > 10 and variances[9] > 10


def test_a_slip_is_fixed_to_whole_cycles_only_if_it_is_near_them():
    assert chosen_for(np.array([0, 0, 41.0, 39, 40]), cycle=20).amounts.tolist() == [0, 0, 40, *[0] * 7]
    half = chosen_for(np.array([0, 0, 30.0, 30, 30]), cycle=20)
    assert not half.amounts.any() and half.variances[2] > 100


def test_it_is_solved_at_least_once_a_second(monkeypatch):
    times_s, solve = [], Timeline.solve
    monkeypatch.setattr(
        Timeline, "solve", lambda self, t_s, *rest: times_s.append(t_s) or solve(self, t_s, *rest)
    )
    fly(manual=True, duration_s=8)
    assert np.diff([0.1, *times_s, 8]).max() <= 1


def test_without_the_solves_a_table_is_never_taken_for_the_new_ground(monkeypatch):
    table = {"rangefinder": True, "barometer": False, "faults": [{"kind": "table", "start_s": 7}]}
    assert np.abs(fly(manual=True, **table).heights()[0]).max() < 0.15
    monkeypatch.setattr(Timeline, "is_due", lambda *_: False)
    assert np.abs(fly(manual=True, **table).heights()[0]).max() > 0.4


def test_a_jump_that_later_readings_contradict_is_undone(monkeypatch):
    allowed, predict = [], Step.predict

    def with_false_jump(step):
        predict(step)
        if 7 < step.t_s < 7.15:
            jump = [each.name for each in step.layout.jumps].index("barometer.shift")
            step.expect(jump, 1e-3)
            allowed.append((step, jump, step.variances[jump]))

    monkeypatch.setattr(Step, "predict", with_false_jump)
    fly(manual=True, duration_s=9)
    step, jump, at_first = allowed[-1]
    assert at_first == 4 and step.variances[jump] < 0.01


def test_a_puff_of_air_is_a_jump_at_first_and_then_a_jump_back(monkeypatch):
    seen, solve = [], Timeline.solve

    def watched(self, *given):
        solve(self, *given)
        seen.append([each.name for each in self.suite.context.found])

    def spike(batch):
        return replace(batch, pressure_pa=batch.pressure_pa + 60 * (abs(batch.times_s - 8.1) < 0.2))

    monkeypatch.setattr(Timeline, "solve", watched)
    monkeypatch.setattr(
        Timeline, "is_due", lambda self, t_s: t_s - self._solved_s > (0.05 if 8 < t_s < 8.5 else 0.85)
    )
    run = fly(manual=True, duration_s=11, baro=spike)
    assert ["barometer.shift"] in seen and seen[-1] == ["barometer.shift"] * 2
    assert np.abs(run.heights()[0]).max() < 0.5


def test_a_carrier_that_disagrees_by_a_centimetre_loses_weight_and_the_pose_stays():
    rng = np.random.default_rng(0)
    run = fly(fix=lambda fix: replace(fix, carrier_m=fix.carrier_m + (fix.t_s > 7) * rng.normal(0, 0.012, 4)))
    assert run.statuses(6) == {Status.TRACKING} and run.score.pinned.position_max_m < 0.6
    assert run.estimator.spells[-1].timeline.suite.context.levels["backscatter.carrier_noise_m"] > 3
