import numpy as np
import pytest

from marvel import api
from marvel.drivers.band import ISM_915, Band, stray_products
from marvel.errors import InputError
from marvel.evaluation.score import score
from marvel.evaluation.trajectory import Track, Trajectory
from marvel.radio.front_end import FrontEnd
from marvel.rig import Gateware, Rig, Tag
from marvel.simulation.scenario import Scenario
from marvel.simulation.simulation import Simulation
from marvel.tags import gateware
from marvel.tags.dividers import dividers, nearest_shifts_hz
from marvel.tags.switching import TERMINATIONS, Switching, collisions, level_db, products


def rig_with(shifts_hz=(1e6, 2e6, 3e6, 4e6), **settings):
    tags = [
        Tag(shift_hz=hz, position_m=tag.position_m) for hz, tag in zip(shifts_hz, Rig().tags, strict=True)
    ]
    return Rig(tags=tags, gateware=Gateware(**settings))


def levels_db(rig, switching=None):
    return {(each.tag, each.order): level_db(rig, each) for each in products(rig, switching)}


@pytest.mark.parametrize(
    "rig", [Rig(), rig_with(switch_states=2), rig_with((12e6, 2.4e6, 1.5e6, 0.75e6))], ids=["4", "2", "odd"]
)
def test_the_gateware_does_what_the_simulator_takes_it_to_do(rig):
    switching = gateware.simulate(rig)
    assert levels_db(rig, switching) == pytest.approx(levels_db(rig), abs=1e-6)
    for codes, _ in switching:
        assert np.bitwise_count(codes ^ np.roll(codes, 1)).max() == 1


@pytest.mark.parametrize(
    ("states", "orders"), [(2, [-9, -7, -5, -3, -1, 1, 3, 5, 7, 9]), (4, [-7, -3, 1, 5, 9])]
)
def test_the_products_are_the_spectrum_of_the_switched_reflection(states, orders):
    rig = rig_with(switch_states=states)
    codes, _ = gateware.simulate(rig)[0]
    spectrum = abs(
        np.fft.fft(np.repeat([TERMINATIONS[states][code][1] for code in codes], 50), norm="forward")
    )
    assert [order for order in range(-9, 10) if spectrum[order] > 1e-6] == orders
    found = {each.order: abs(each.amplitude) for each in products(rig) if each.tag == 0}
    assert found == pytest.approx({order: spectrum[order] for order in orders}, rel=1e-3)


def test_a_vehicle_is_tracked_on_radio_made_from_the_gatewares_outputs():
    rig = Rig()
    simulation = Simulation(rig, Scenario(seed=100, duration_s=8), gateware.simulate(rig))
    front_end, fixes, imu, truth = FrontEnd(rig), [], [], []
    for tick in simulation.ticks(chirps=False, iq=True):
        fixes += map(front_end.from_sweep, front_end.synchroniser.add_block(tick.iq))
        imu.append(np.c_[tick.imu.times_s, tick.imu.gyro_rad_s, tick.imu.accel_m_s2])
        truth.append(tick.truth)
    states = api.estimate(rig, fixes, np.vstack(imu), publish_hz=20)
    assert states[-1].status == api.Status.TRACKING
    assert score(Track.from_states(states), Trajectory.from_batches(truth)).best_fit.position_mean_m < 0.3


def test_a_switch_with_its_select_lines_crossed_is_not_heard():
    rig = Rig()
    switching = gateware.simulate(rig)
    codes, step_s = switching[1]
    switching[1] = Switching(codes >> 1 | (codes & 1) << 1, step_s)
    radio = Simulation(rig, Scenario(duration_s=1), switching).radio
    assert np.isnan(FrontEnd(rig).from_iq(radio.iq(radio.echoes(0))).range_m).tolist() == [0, 1, 0, 0]


def test_a_shift_that_the_clock_cannot_make_is_refused_with_what_it_can():
    with pytest.raises(InputError, match=r"tags.1.shift_hz is 2500000: .* 2400000\nChange"):
        dividers(rig_with((1e6, 2.5e6, 3e6, 4e6)))
    with pytest.raises(InputError, match="clock_hz to 48000000 or a multiple"):
        dividers(rig_with(clock_hz=12e6))


@pytest.mark.parametrize("seed", range(20))
def test_the_shifts_that_are_offered_are_accepted_as_printed(seed):
    rig = rig_with(np.cumsum(np.random.default_rng(seed).uniform(1e4, 3 * 10 ** (4 + seed % 3), 4)))
    assert dividers(rig_with(np.round(nearest_shifts_hz(rig), 4)))


def test_only_two_states_put_a_harmonic_on_a_default_tag():
    ((product, tag),) = collisions(rig_with(switch_states=2))
    assert (product.tag, product.order, tag) == (0, 3, 2)
    assert collisions(Rig()) == []


def test_the_band_check_gives_each_stray_products_strength_and_reach():
    two, four = (
        {stray.name: stray for stray in stray_products(rig_with(switch_states=states), Band(*ISM_915))}
        for states in (2, 4)
    )
    assert two["tag 3's mirror"][1:] == pytest.approx((0, 898.05e6, 0.2))
    assert four["tag 3's harmonic -3"][1:] == pytest.approx((-9.54, 890.05e6, 0.6), abs=0.01)
    assert not any("mirror" in name for name in four)
    assert stray_products(Rig(), Band(800e6, 1000e6)) == []
