"""An array that is wide enough to have sidelobes, and to see the curvature of a wave front."""

import numpy as np
import pytest

from marvel.radio.front_end import FrontEnd
from marvel.rig import Rig, Terminal
from marvel.simulation.scenario import Scenario
from marvel.simulation.simulation import Simulation
from tests.radio.bench import Bench, shipped_rig

WIDE = shipped_rig("wide")
OFF_CENTRE = Rig(terminal=Terminal(rx_antennas_m=[(0, y_m, 0) for y_m in (-0.16, 0, 0.48, 0.8)]))


@pytest.mark.parametrize("rig", [WIDE, OFF_CENTRE], ids=["wide", "off centre"])
@pytest.mark.parametrize(("distance_m", "angle_rad"), [(4, 0.1), (4, -0.7), (12, 1.0), (12, -0.3)])
def test_range_and_angle_are_those_from_the_origin(rig, distance_m, angle_rad):
    bench = Bench(rig, distance_m=distance_m, angle_rad=angle_rad)
    bench.check(bench.fixes(2)[-1], radians=0.04 / distance_m)


@pytest.mark.parametrize("antenna", range(4))
def test_the_lobe_is_kept_when_an_antenna_is_lost(antenna):
    bench, front_end = Bench(WIDE, angle_rad=0.8), FrontEnd(WIDE)
    for index in range(25):
        chirps = bench.chirps(index)
        chirps.values[..., antenna] *= index < 3
        bench.check(front_end.from_chirps(chirps), metres=0.3, radians=0.02)


def test_a_vehicle_that_turns_up_elsewhere_is_never_reported_on_a_sidelobe():
    before, after, front_end = Bench(WIDE, angle_rad=0.0), Bench(WIDE, angle_rad=0.55), FrontEnd(WIDE)
    for index in range(30):
        front_end.from_chirps(before.chirps(index))
    angles_rad = np.array([front_end.from_chirps(after.chirps(n)).angle_rad.mean() for n in range(30, 60)])
    assert not (abs(angles_rad - 0.55) > 0.02).any()
    assert np.isfinite(angles_rad[-5:]).all()


def test_the_scatterers_of_a_house_throw_no_tag_onto_a_sidelobe():
    """At this seed a scatterer outshines the direct path for most of a second."""
    scenario = Scenario(seed=7, scene="house", motion="square", distance_m=12, handheld_s=0, duration_s=12)
    simulation, front_end = Simulation(WIDE, scenario), FrontEnd(WIDE)
    fixes = [front_end.from_chirps(tick.chirps) for tick in simulation.ticks()]
    centre_m = simulation.motion(np.array([fix.epoch_s for fix in fixes])).position_m
    true_rad = np.arcsin(centre_m[:, 1] / np.linalg.norm(centre_m, axis=1))
    errors_deg = np.degrees([fix.angle_rad for fix in fixes] - true_rad[:, None])
    assert np.mean(abs(errors_deg) > 15) < 0.005 and np.isnan(errors_deg).mean() < 0.05
