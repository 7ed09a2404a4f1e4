"""The paper's pose features, from synthesised chirp values."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.accuracy.cases import Case
from marvel.constants import LIGHT_M_S
from marvel.estimation.paper.ranging import RangeProfile
from marvel.estimation.paper.sensing import PoseSensing, relative_yaw_rad
from marvel.radio.front_end import FrontEnd
from marvel.rig import Rig
from marvel.simulation.scenario import Scenario
from marvel.simulation.simulation import Simulation

RIGS = ["default", "paper", "paper_two_carriers", "three_tags", "l_array"]


def sweep(rig, **settings):
    """A fix from 3.6 s into a bench test, with the tags' true position, rotation and range rate."""
    simulation = Simulation(rig, Scenario(scene="free_space", handheld_s=0, distance_m=15, **settings))
    front_end, last = FrontEnd(rig), round(3.6 / rig.sweep_s)
    for index in range(last - 5, last):
        fix = front_end.from_chirps(simulation.radio.chirps(simulation.radio.echoes(index)))
    t_s = fix.epoch_s + simulation.radio.channel.time_offset_s
    position_m, rotation = simulation.motion(np.array([t_s, t_s + 1e-3]))
    return fix, position_m[0], rotation[0], np.diff(np.linalg.norm(position_m, axis=1))[0] / 1e-3


def place_error_m(features, position_m):
    return abs(features.range_m * np.exp(1j * features.angle_rad) - complex(*position_m[:2]))


@pytest.mark.parametrize("name", RIGS)
def test_a_moving_vehicle_is_located_on_every_rig(name):
    rig = Case(Scenario(), name).rig()
    fix, position_m, _, _ = sweep(rig, motion="rail", speed_m_s=2, size_m=6, heading_deg=30, bearing_deg=25)
    # The receiver's own ranges and angles must play no part.
    misled = replace(fix, range_m=fix.range_m + 3, angle_rad=fix.angle_rad + 0.2)
    assert place_error_m(PoseSensing(rig)(misled), position_m) < 0.15


def test_doppler_is_removed_with_the_imu_unless_it_is_far_out():
    rig = Rig()
    fix, position_m, _, rate_m_s = sweep(
        rig, motion="rail", speed_m_s=2, size_m=6, heading_deg=0, bearing_deg=0
    )
    sensing = PoseSensing(rig)
    assert abs(rate_m_s) > 1
    assert place_error_m(sensing(fix, rate_m_s), position_m) < 0.15
    assert sensing(fix, rate_m_s + 0.2).range_m != sensing(fix).range_m
    assert sensing(fix, rate_m_s + 2.0).range_m == sensing(fix).range_m
    assert place_error_m(PoseSensing(rig, doppler_blind=True)(fix), position_m) > 1


@pytest.mark.parametrize("turn_rate_rad_s", [1.2, -0.8])
@pytest.mark.parametrize("heading_deg", [0, 100, -135])
def test_the_rotational_shift_gives_one_yaw(heading_deg, turn_rate_rad_s):
    rig = Rig()
    fix, _, rotation, _ = sweep(
        rig, motion="turntable", heading_deg=heading_deg, turn_rate_rad_s=turn_rate_rad_s
    )
    features = PoseSensing(rig)(fix)
    yaw_rad = features.angle_rad + relative_yaw_rad(features.rotational_shift_rad_s, turn_rate_rad_s)
    assert abs(np.angle(np.exp(1j * yaw_rad) / complex(*rotation[:2, 0]), deg=True)) < 3


def test_the_earliest_strong_path_is_taken_and_the_wrap_is_settled():
    carriers_hz = Rig().chirp_carriers_hz
    direct, echo = np.exp(-4j * np.pi * np.outer([80.0, 92.0], carriers_hz) / LIGHT_M_S)
    values = np.array([0.85 * direct + echo, 0.3 * direct + echo])[..., None]
    assert RangeProfile(carriers_hz)(values, 85.0) == pytest.approx([80, 92], abs=2)


def test_what_a_link_carries_is_enough_and_silent_tags_are_left_out():
    rig = Rig()
    fix, position_m, _, _ = sweep(rig, motion="still")
    sensing = PoseSensing(rig)
    assert place_error_m(sensing(replace(fix, chirps=None)), position_m) < 0.15
    opposite = sensing(replace(fix, range_m=fix.range_m * [1, np.nan, 1, np.nan]))
    assert place_error_m(opposite, position_m) < 0.15
    assert np.isnan(opposite.rotational_shift_rad_s).all()
    assert sensing(replace(fix, range_m=fix.range_m * np.nan)) is None
