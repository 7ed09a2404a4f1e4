"""The estimator's process dies in flight; and a mounting that is saved for the next flight."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from marvel.actors.estimator import Estimator
from marvel.cli.shipped import CONFIGS
from marvel.errors import InputError
from marvel.graph.spec.validation import load_model
from marvel.graph.testing import Harness
from marvel.messages import Status
from marvel.rig import Rig
from tests.estimation.flights import flight, fly

PARAMS = {"rig": CONFIGS / "rigs" / "default.yaml", "publish_hz": 10}


def live(ticks, params=PARAMS, **restart):
    node = Harness(Estimator, params, connected=["baro", "imu", "fixes"], **restart)
    for tick, fix in ticks:
        for port, message in {"baro": tick.baro, "imu": tick.imu, "fixes": fix}.items():
            node.feed(port, message)
    return node, [state for batch in node.sent["states"] for state in batch.states]


@pytest.mark.parametrize("motion", ["eight", "hover"])
@pytest.mark.parametrize("dead_sweeps", [3, 15])
def test_it_carries_on_in_the_same_world(motion, dead_sweeps):
    _, ticks = flight(motion=motion)
    unbroken = fly(motion=motion)
    _, states = live(ticks[100 + dead_sweeps :], restarts=1, kept=live(ticks[:100])[0].keeping)
    tracked = [state for state in states if state.status == Status.TRACKING]
    assert tracked[0].t_s < states[0].t_s + 1.5 and tracked[-1] is states[-1] and states[-1].resets == 1
    for state in tracked:
        same = unbroken.at(state.t_s)
        assert np.linalg.norm(state.position_m - same.position_m) < 0.4
        for name in ("quat_xyzw", "tags_quat_xyzw"):
            turn = Rotation.from_quat(getattr(state, name)) * Rotation.from_quat(getattr(same, name)).inv()
            assert np.degrees(turn.magnitude()) < 10


def test_after_a_long_death_it_starts_afresh_in_the_same_world():
    scenario = {"duration_s": 32}
    _, ticks = flight(**scenario)
    _, states = live(ticks[200:], restarts=1, kept=live(ticks[:100])[0].keeping)
    assert states[0].status == Status.INITIALISING and states[-1].status == Status.TRACKING
    assert np.linalg.norm(states[-1].position_m - fly(**scenario).at(32).position_m) < 0.6


def test_a_shift_of_the_pressure_while_it_was_dead_is_within_its_uncertainty():
    _, ticks = flight(duration_s=32)
    shifted = [
        (replace(tick, baro=replace(tick.baro, pressure_pa=tick.baro.pressure_pa - 30)), fix)
        for tick, fix in ticks[200:300]
    ]
    state = live(shifted, restarts=1, kept=live(ticks[:100])[0].keeping)[1][-1]
    error_m = state.position_m[2] - fly(duration_s=32).at(30).position_m[2]
    assert state.status == Status.TRACKING and 1.5 < error_m < 3 * state.position_cov_m2[2, 2] ** 0.5


def test_a_saved_mounting_is_known_from_the_next_flights_start(tmp_path):
    simulation, ticks = flight()
    node, _ = live(ticks, PARAMS | {"save_rig": tmp_path / "rig.yaml"})
    node.stop()
    rig, true = load_model(tmp_path / "rig.yaml", Rig), simulation.vehicle.imu_T_tags
    turn = Rotation.from_quat(rig.extrinsic.quat_xyzw) * Rotation.from_quat(true.quat_xyzw).inv()
    assert np.degrees(turn.magnitude()) < 3 * rig.extrinsic_sigma.angle_deg < 30
    again = {"seed": 1, "extrinsic": true, "duration_s": 4}
    assert fly(rig, **again).at(4).tags_sigma_rad < fly(**again).at(4).tags_sigma_rad / 2
    with pytest.raises(InputError, match="must be a new file"):
        Harness(Estimator, PARAMS | {"save_rig": tmp_path / "rig.yaml"})


def test_a_flight_that_never_tracked_saves_no_mounting(tmp_path):
    node, _ = live(flight()[1][:10], PARAMS | {"save_rig": tmp_path / "rig.yaml"})
    node.stop()
    assert not (tmp_path / "rig.yaml").exists() and "was not written" in node.warnings[0]
