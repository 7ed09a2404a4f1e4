"""The search for the best line of four antennas, from per-chirp values."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from benchmarks.receiver.cases import SCENES
from marvel.radio.front_end import FrontEnd
from marvel.rig import Rig, Terminal
from marvel.simulation.simulation import Simulation

STEP_M, PLACES = 0.08, 16  # every layout is four of these places
_LEAST_GAP = 2  # nearer than half a wavelength, antennas couple
_LEAST_SPAN = 9
_MAX_SIDELOBE = 0.6  # of the main lobe's power
_SWEEPS = range(40, 100)
OUTLIER_DEG = 10.0


@dataclass(frozen=True)
class Layout:
    places: tuple[int, ...]
    sidelobe: float
    error_deg: float  # mean over the scenes, less each flight's constant offset, and without the outliers
    outliers: float  # their share, with that of the tags that got no angle


def search(seeds: range) -> list[Layout]:
    """Best first. An outlier counts as its threshold."""
    flights = [_flight(scene, seed) for scene in SCENES for seed in seeds]
    layouts = [_judge(places, flights) for places in _candidates()]
    return sorted(layouts, key=lambda each: each.error_deg + OUTLIER_DEG * each.outliers)


def sidelobe(places: tuple[int, ...]) -> float:
    """The highest, for a vehicle within 60 degrees of straight ahead."""
    sines = np.linspace(0, 1 + np.sin(np.radians(60)), 2000)
    cycles = np.outer(sines, places) * STEP_M / Rig().wavelength_m
    power = np.abs(np.exp(2j * np.pi * cycles).mean(axis=1)) ** 2
    return float(power[np.argmax(np.diff(power) > 0) :].max())


def _candidates() -> list[tuple[int, ...]]:
    found = []
    for gaps in product(range(_LEAST_GAP, PLACES), repeat=3):
        if gaps[0] <= gaps[2] and _LEAST_SPAN <= sum(gaps) < PLACES:  # a mirror image is no other layout
            places = tuple(((PLACES - 1 - sum(gaps)) // 2 + np.cumsum([0, *gaps])).tolist())
            found += [places] * (sidelobe(places) <= _MAX_SIDELOBE)
    return found


def _rig(places: tuple[int, ...] | range) -> Rig:
    antennas_m = [(0.0, STEP_M * (place - (PLACES - 1) / 2), 0.0) for place in places]
    return Rig(terminal=Terminal(rx_antennas_m=antennas_m))


def _flight(scene: str, seed: int) -> tuple[list, np.ndarray]:
    """The values at every place, and each tag's true angle."""
    rig = _rig(range(PLACES))
    simulation = Simulation(rig, SCENES[scene].model_copy(update={"seed": seed, "handheld_s": 0.0}))
    radio = simulation.radio
    sweeps = [radio.chirps(radio.echoes(index)) for index in _SWEEPS]
    times_s = np.array([sweep.t_s for sweep in sweeps]) - rig.epoch_lag_s + radio.channel.time_offset_s
    poses = simulation.motion(times_s)
    tags_m = poses.position_m[:, None] + rig.tag_positions_m @ poses.rotation.transpose(0, 2, 1)
    return sweeps, np.arcsin(tags_m[..., 1] / np.linalg.norm(tags_m, axis=2))


def _judge(places: tuple[int, ...], flights: list[tuple[list, np.ndarray]]) -> Layout:
    errors_deg = []
    for sweeps, true_rad in flights:
        front_end = FrontEnd(_rig(places))
        fixes = [front_end.from_chirps(replace(each, values=each.values[..., places])) for each in sweeps]
        error_deg = np.degrees([fix.angle_rad for fix in fixes] - true_rad)
        offset_deg = np.nanmedian(error_deg)
        errors_deg.append(abs(error_deg - offset_deg * (abs(offset_deg) < OUTLIER_DEG)))
    sound = np.ravel(errors_deg) < OUTLIER_DEG
    return Layout(
        places, sidelobe(places), float(np.ravel(errors_deg)[sound].mean()), float(1 - sound.mean())
    )
