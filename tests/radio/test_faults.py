"""Under a fault the receiver gives a sound fix or none, and says when the carrier may have slipped."""

from dataclasses import replace

import numpy as np
import pytest

from marvel.errors import InputError
from marvel.radio.front_end import FrontEnd
from marvel.radio.health import SILENT_SWEEPS, RadioHealth
from marvel.simulation.scenario import Fault
from tests.radio.bench import RIG, Bench, shipped_rig


@pytest.fixture(scope="module")
def bench():
    return Bench(distance_m=15)


@pytest.fixture(scope="module")
def sweep(bench):
    return bench.iq()


def locks_changed(damage, sweeps=8):
    """For each sweep after the first, the tags whose lock changed. `damage` edits a sweep's values."""
    bench, front_end, locks = Bench(distance_m=10), FrontEnd(RIG), []
    for index in range(sweeps):
        chirps = bench.chirps(index)
        if damage(index, chirps.values) is not False:
            locks.append(front_end.from_chirps(chirps).lock)
    return [np.flatnonzero(change).tolist() for change in np.diff(locks, axis=0)]


@pytest.mark.parametrize("cycles", [0.35, 0.5, -0.4])
def test_a_jump_of_phase_changes_that_tags_lock_once(cycles):
    def jump(index, values):
        values[2] *= np.exp(2j * np.pi * cycles * (index >= 4))

    assert locks_changed(jump) == [[], [], [], [2], [], [], []]


@pytest.mark.parametrize(("gain", "changed"), [(0.5, []), (0.1, [1])])
def test_only_a_deep_fade_changes_the_lock(gain, changed):
    def fade(index, values):
        values[1] *= gain if index == 4 else 1

    changes = locks_changed(fade)
    assert changes[:4] == [[], [], [], changed]
    assert changes[5:] == [[], []]


def test_a_tag_that_comes_back_has_a_new_lock():
    def silence(index, values):
        values[3] *= index != 4

    assert locks_changed(silence) == [[], [], [], [], [3], [], []]


def test_a_missing_sweep_changes_every_lock():
    assert locks_changed(lambda index, _: index != 3, sweeps=6) == [[], [], [0, 1, 2, 3], []]


@pytest.mark.parametrize("lost", [[0], [9], [4, 5], [0, 1, 2], [1, 4, 6, 9]])
def test_lost_slots_are_left_out(bench, sweep, lost):
    samples, slots_ok = sweep.samples.copy(), ~np.isin(np.arange(10), lost)
    samples[lost] = np.random.default_rng(0).integers(-9000, 9000, samples[0].shape)
    bench.check(FrontEnd(RIG).from_iq(replace(sweep, samples=samples, slots_ok=slots_ok)))


@pytest.mark.parametrize("kept", [0, 1, 5])
def test_half_a_sweep_or_less_gives_no_fix(sweep, kept):
    fix = FrontEnd(RIG).from_iq(replace(sweep, slots_ok=np.arange(10) < kept))
    assert np.isnan([fix.range_m, fix.angle_rad, fix.carrier_m]).all()


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e30])
def test_one_corrupt_sample_costs_only_its_chirp(bench, sweep, value):
    samples = sweep.samples.astype(np.float32)
    samples[3, 1000, 1, 0] = value
    bench.check(FrontEnd(RIG).from_iq(replace(sweep, samples=samples)))


@pytest.mark.parametrize("antenna", range(3))
@pytest.mark.parametrize("noise_rms", [0, 17], ids=["zeros", "noise"])
def test_a_dead_antenna_is_left_out_and_named(bench, sweep, antenna, noise_rms):
    samples = sweep.samples.copy()
    samples[:, :, antenna] = np.random.default_rng(0).normal(0, noise_rms, samples[:, :, 0].shape)
    fix, health = FrontEnd(RIG).from_iq(replace(sweep, samples=samples)), RadioHealth(4, 3)
    bench.check(fix, radians=0.02)
    said = [health(fix) for _ in range(SILENT_SWEEPS)]
    assert said == [""] * (SILENT_SWEEPS - 1) + [f"nothing from antenna {antenna}"]


@pytest.mark.parametrize("angle_rad", [-1.0, -0.7, -0.3, 0.6, 0.9])
def test_losing_the_middle_antenna_does_not_throw_the_angle_onto_a_grating_lobe(angle_rad):
    """The outer two are a wavelength apart, so two angles fit them equally well."""
    bench, front_end = Bench(distance_m=15, angle_rad=angle_rad), FrontEnd(RIG)
    locks = set()
    for index in range(12):
        chirps = bench.chirps(index)
        chirps.values[..., 1] *= index < 4
        bench.check(fix := front_end.from_chirps(chirps), radians=0.03)
        locks.add(tuple(fix.lock))
    assert len(locks) == 1


def test_one_antenna_alone_gives_no_fix():
    chirps = Bench().chirps()
    chirps.values[..., 1:] = 0
    assert np.isnan(FrontEnd(RIG).from_chirps(chirps).angle_rad).all()


@pytest.mark.parametrize("tag", range(4))
def test_a_dead_tag_is_left_out_and_named(tag):
    bench = Bench(distance_m=10, faults=(Fault(kind="dead_tag", tag=tag, start_s=0.3),))
    fixes, health = bench.fixes(3 + SILENT_SWEEPS), RadioHealth(4, 3)
    assert [health(fix) for fix in fixes][-2:] == ["", f"nothing from tag {tag}"]
    assert np.isnan([fix.range_m[tag] for fix in fixes[3:]]).all()
    bench.check(fixes[-1], tags=np.arange(4) != tag)
    assert health(fixes[0]) == ""


@pytest.mark.parametrize("tag", range(4))
def test_strong_neighbours_do_not_bring_a_dead_tag_to_life(tag):
    bench = Bench(distance_m=3, faults=(Fault(kind="dead_tag", tag=tag),))
    assert np.isnan(FrontEnd(RIG).from_iq(bench.iq()).range_m).tolist() == [n == tag for n in range(4)]


def test_bursts_of_another_transmitter_do_not_move_the_fix():
    bench, front_end, bursts = Bench(faults=(Fault(kind="interference"),)), FrontEnd(RIG), 0
    for index in range(12):
        echoes = bench.radio.echoes(index)
        bursts += echoes.burst is not None
        bench.check(front_end.from_iq(bench.radio.iq(echoes)), metres=0.3, radians=0.02)
    assert bursts >= 4


def test_noise_alone_gives_no_fix():
    fixes, health = Bench(faults=(Fault(kind="blocked"),)).fixes(200), RadioHealth(4, 3)
    assert np.isnan([fix.range_m for fix in fixes]).all()
    assert [health(fix) for fix in fixes][-1] == "no tag is heard"


def test_the_leak_alone_gives_no_fix():
    bench, front_end = Bench(faults=(Fault(kind="blocked"),)), FrontEnd(RIG)
    fixes = [front_end.from_iq(bench.iq(index)) for index in range(5)]
    assert np.isnan([fix.range_m for fix in fixes]).all()
    assert all(fix.antennas_ok.all() for fix in fixes)


def test_a_silent_transmitter_is_named(sweep):
    noise = np.random.default_rng(0).integers(-30, 30, sweep.samples.shape, np.int16)
    fix, health = FrontEnd(RIG).from_iq(replace(sweep, samples=noise)), RadioHealth(4, 3)
    assert np.isnan(fix.range_m).all()
    assert [health(fix) for _ in range(SILENT_SWEEPS)][-1] == "no antenna hears the transmitter"


def test_input_that_does_not_fit_the_rig_is_refused(sweep):
    with pytest.raises(InputError, match=r"10 slots .* but the rig has 13"):
        FrontEnd(shipped_rig("paper")).from_iq(sweep)
    with pytest.raises(InputError, match="raise the sample rate"):
        FrontEnd(RIG).from_iq(replace(sweep, sample_rate_hz=2e6, samples=sweep.samples[:, :20_000]))
    with pytest.raises(InputError, match="another rig"):
        FrontEnd(shipped_rig("three_tags")).from_chirps(Bench().chirps())
