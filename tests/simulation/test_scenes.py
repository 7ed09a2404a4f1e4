"""What the yard and the house add, one thing at a time."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from marvel.constants import LIGHT_M_S
from marvel.rig import Rig
from marvel.simulation.echoes import NODE_WEIGHTS, Channel
from marvel.simulation.poses import Poses
from marvel.simulation.scenario import Scenario
from marvel.simulation.scene import GROUND_Z_M, Scatterer, Scene, Site, build_scene

RIG = Rig()
SITE = Site((15.0, 8.0), 4.6, 0.8)
AHEAD_M = np.array([20.0, 0.0, 0.0])


def echoes(sweeps=1, at_m=AHEAD_M, turn_deg=(0, 0, 0), seed=0, **scene):
    rotation = Rotation.from_euler("xyz", turn_deg, degrees=True).as_matrix()

    def motion(times_s):
        return Poses(np.tile(at_m, (len(times_s), 1)), np.tile(rotation, (len(times_s), 1, 1)))

    channel = Channel(RIG, Scene(**scene), Scenario(seed=seed))
    return [channel.echoes(index, motion) for index in range(sweeps)]


def change(scene, **pose):
    """(tags, chirps, antennas): what a part of a scene multiplies each chirp by."""
    plain, changed = (echoes(**pose, **each)[0].envelope @ NODE_WEIGHTS for each in ({}, scene))
    return changed / plain


@pytest.mark.parametrize(
    ("name", "base", "under_db"), [("yard", "open_field", 10), ("house", "three_walls", 6)]
)
def test_scatterers_have_their_power_and_keep_their_place(name, base, under_db):
    for seed in range(5):
        scene, plain = (build_scene(each, SITE, np.random.default_rng(seed)) for each in (name, base))
        assert [m.offset_m for m in scene.mirrors] == [m.offset_m for m in plain.mirrors]
        assert (scene.loss_db, scene.extra_path_m) == (plain.loss_db, plain.extra_path_m)
        points_m = np.array([point.position_m for point in scene.scatterers])
        assert len(points_m) == 24
        assert sum(abs(point.gain) ** 2 for point in scene.scatterers) == pytest.approx(
            10 ** (-under_db / 10)
        )
        assert np.linalg.norm(points_m[:, :2] - SITE.centre_m, axis=1).min() > SITE.radius_m
        assert GROUND_Z_M < points_m[:, 2].min() < points_m[:, 2].max() < GROUND_Z_M + 4
        for mirror in scene.mirrors if name == "house" else ():
            assert np.all((points_m @ mirror.normal - mirror.offset_m) * mirror.offset_m < 0)


def test_a_scatterer_acts_on_the_way_out_and_back():
    point_m, tag_m = np.array([8.0, 5.0, 1.0]), AHEAD_M + RIG.tags[1].position_m
    expected = 1.0
    for end_m, frequency_hz in [(RIG.terminal.tx_antenna_m, 902.3e6), (RIG.rx_antennas_m[2], 904.3e6)]:
        detour_m = np.linalg.norm([point_m - end_m, tag_m - point_m, tag_m - end_m], axis=1) @ [1, 1, -1]
        expected *= 1 + 0.3j * np.exp(-2j * np.pi * frequency_hz * detour_m / LIGHT_M_S)
    assert change({"scatterers": (Scatterer(point_m, 0.3j),)})[1, 0, 2] == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(
    ("turn_deg", "each_way"),
    [((0, 0, 70), 1.0), ((60, 0, 0), 0.5), ((0, 60, 0), 0.418), ((90, 0, 0), 0.0), ((0, 90, 0), 0.0)],
)
def test_a_dipole_has_its_pattern_and_polarisation(turn_deg, each_way):
    gains = np.abs(change({"airframe_m2": 0.0}, turn_deg=turn_deg, at_m=10 * AHEAD_M))
    assert gains == pytest.approx(each_way**2, abs=0.01)


def test_the_airframe_ripples_each_tag_as_the_vehicle_turns():
    ripple = np.array([change({"airframe_m2": 0.01}, turn_deg=(0, 0, yaw)) for yaw in range(0, 360, 10)])
    # Eight parts, 0.25 to 0.66 m off, give 0.22 rms each way, and half of its power is in the phase.
    assert np.angle(ripple).std() == pytest.approx(2 * 0.22 / np.sqrt(2), rel=0.3)
    assert np.abs(np.angle(ripple[..., 0] / ripple[..., 2])).max() < 0.1


def test_propellers_swing_the_phase_at_their_own_rate():
    plain, swung = ([e.envelope for e in echoes(10, **each)] for each in ({}, {"propeller_rad": 0.15}))
    swing_rad = np.angle(np.divide(swung, plain))
    assert np.abs(swing_rad).max() == pytest.approx(0.15, abs=0.002)
    # At one sample a slot, 140 to 190 Hz alias to between 10 and 50 Hz.
    peaks_hz = np.abs(np.fft.rfft(swing_rad[..., 0, 2].transpose(1, 0, 2).reshape(4, 100))).argmax(axis=1)
    assert peaks_hz.min() >= 10 and len(set(peaks_hz)) > 1


def test_the_leak_wanders_slowly_on_each_antenna():
    wander_deg = np.angle([e.leak[0] for e in echoes(600, leak_wander_deg=2)] / echoes()[0].leak[0], deg=True)
    assert wander_deg.std() == pytest.approx(2, rel=0.25)
    assert np.diff(wander_deg, axis=0).std() < 1 < np.diff(wander_deg, axis=1).std()


@pytest.mark.parametrize(
    ("flaw", "most_m"), [({"tag_error_m": 0.01}, 0.02), ({"antenna_error_m": 0.004}, 0.008)]
)
def test_parts_are_not_where_the_rig_says(flaw, most_m):
    path_m = np.angle([change(flaw, seed=seed) for seed in range(20)]) / (2 * np.pi) * RIG.wavelength_m
    assert 0.75 * most_m < np.abs(path_m).max() < 1.03 * most_m


def test_a_tilted_terminal_sees_a_high_vehicle_to_one_side():
    overhead_m = np.array([0.0, 0.0, 30.0])
    changes = np.array([change({"tilt_deg": 2.0}, at_m=overhead_m, seed=seed) for seed in range(20)])
    sines = np.angle(changes[..., 2] / changes[..., 0]) / (2 * np.pi) * RIG.wavelength_m / 0.32
    assert np.degrees(np.abs(sines).max()) == pytest.approx(2, abs=0.1)
