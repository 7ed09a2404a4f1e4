"""The angle search on real backscatter: RFID tags, read from a rail."""

from pathlib import Path

import numpy as np

from marvel.messages import ChirpValues
from marvel.radio.angle_search import PATHS, AngleSearch
from marvel.radio.backend import Backend
from marvel.radio.doppler import DopplerRemover
from marvel.rig import Hopping, Rig, Tag, Terminal

# The reader both sends and receives, so stops 8 cm apart stand for antennas 16 cm apart.
_STOPS = np.array([-4, 0, 4])
_SNR = 1000.0  # the data gives no noise level; every tag was read


def angle_errors_deg(folder: Path, paths: int = PATHS) -> np.ndarray:
    """For every pass, stop and tag; NaN where the search gave no angle."""
    data = np.load(folder / "passes.npz")
    channels = len(data["channels_hz"])
    rig = Rig(
        hopping=Hopping(channels_hz=data["channels_hz"].tolist(), order=(0, 1, 4, 6, 5, 3, 7, 2)[:channels]),
        terminal=Terminal(rx_antennas_m=[(0.0, 0.04 * stop, 0.0) for stop in _STOPS.tolist()]),
        # These tags do not shift the carrier, so the rig's shifts are as small as it allows.
        tags=[Tag(shift_hz=1e4 * (n + 1), position_m=tag.position_m) for n, tag in enumerate(Rig().tags[:3])],
    )
    search, remove_doppler = AngleSearch(rig, Backend(), paths=paths), DopplerRemover(rig)
    errors_deg = []
    for values, stops_m, tags_m in zip(data["channel"], data["stops_m"], data["tags_m"], strict=True):
        for stop in range(-_STOPS[0], len(stops_m) - _STOPS[-1]):
            sweep = values[:, stop + _STOPS][..., list(rig.hopping.order)].transpose(0, 2, 1)
            sweep = sweep * np.sqrt(_SNR / np.mean(np.abs(sweep) ** 2, axis=(1, 2), keepdims=True))
            # With one index for all, no stop is helped by the one before.
            found = search(remove_doppler(ChirpValues(0.0, 0, sweep, np.zeros(len(sweep)))))
            true_rad = np.arctan2(tags_m[:, 0] - stops_m[stop], tags_m[:, 1])
            errors_deg.append(np.degrees(found.angle_rad - true_rad))
    return np.ravel(errors_deg)
