"""The leak at its strongest, with all that a real radio adds to it."""

from dataclasses import replace

import numpy as np
import pytest

from marvel.radio.front_end import FrontEnd
from marvel.simulation.radio_model import IDEAL, RadioModel
from marvel.simulation.scenario import Fault
from tests.radio.bench import RIG, Bench

STRONG = RadioModel(isolation_db=22)  # 105 dB over a tag at 45 m
NO_TAGS = (Fault(kind="blocked"),)


def fixes(bench, sweeps):
    return list(FrontEnd(bench.rig).from_stream(map(bench.iq, range(sweeps))))


@pytest.mark.parametrize("phase_noise_dbc_hz", [None, -130])
def test_the_leak_alone_is_no_tag(phase_noise_dbc_hz):
    model = STRONG.model_copy(update={"phase_noise_dbc_hz": phase_noise_dbc_hz})
    run = fixes(Bench(model=model, faults=NO_TAGS), 10)
    assert np.isnan([fix.range_m for fix in run]).all()
    assert all(fix.antennas_ok.all() for fix in run)
    # Noise that the antennas share adds up in a beam. Even there, it must be no more than its stated 1.
    beams = [(np.abs(fix.chirps.values.sum(axis=2)) ** 2).mean() / 3 for fix in run]
    assert np.mean(beams) < 1.7


def test_but_for_its_phase_noise_it_costs_no_signal_and_no_chirp():
    quiet = STRONG.model_copy(update={"phase_noise_dbc_hz": None})
    real, ideal = (fixes(Bench(distance_m=45, model=model), 4) for model in (quiet, IDEAL))
    assert np.mean([fix.snr_db for fix in real]) > np.mean([fix.snr_db for fix in ideal]) - 1
    assert np.mean([fix.chirps.values == 0 for fix in real]) < 0.01


def test_an_iq_image_that_crosses_a_tag_in_every_chirp_is_cut_out():
    """Receivers whose analogue oscillator hops put the leak's image on the last tag."""
    bench = Bench(distance_m=45, model=RadioModel(isolation_db=30, clock_ppm=0))
    block = bench.iq()
    fix = FrontEnd(RIG).from_iq(replace(block, samples=block.samples * np.float32([1.018, 0.982])))
    bench.check(fix, metres=0.7, radians=0.04, metres_per_s=0.2)
    assert fix.snr_db[3] > fix.snr_db[:3].mean() - 3


def test_a_tags_third_harmonic_is_in_the_samples_but_is_not_taken_for_a_dead_tag():
    bench = Bench(distance_m=8, faults=(Fault(kind="dead_tag", tag=2),))
    bench.radio.scene = replace(bench.radio.scene, third_harmonic_db=-25.0)
    (fix,) = fixes(bench, 1)
    power_db = 10 * np.log10((np.abs(fix.chirps.values) ** 2).mean(axis=(1, 2)))
    assert power_db[2] - power_db[0] == pytest.approx(-25, abs=1)
    assert np.isnan(fix.range_m).tolist() == [False, False, True, False]
