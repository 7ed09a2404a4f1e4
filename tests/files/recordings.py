"""Tiny recordings, written the way other software would: with none of our writers."""

import json

import numpy as np

from marvel.rig import Chirp, Rig
from tests.files.tables import EUROC_HEADER, text_of

RATE_HZ = 20_000.0
SLOT, SWEEP = 200, 2000
START_S = 1_700_000_000.25
RIG = Rig(radio_start_s=START_S, chirp=Chirp(spreading_factor=6, bandwidth_hz=10e3))
RIG_YAML = f"radio_start_s: {START_S}\nchirp: {{spreading_factor: 6, bandwidth_hz: 10000}}\n"
SAMPLES = np.random.default_rng(0).integers(-100, 100, (3 * SWEEP, 3, 2)).astype("<i2")


def meta(datatype="ci16_le", captures=({"core:sample_start": 0},), annotations=(), **overall):
    fields = {"datatype": datatype, "sample_rate": RATE_HZ, "num_channels": 3, "version": "1.2.0"} | overall
    return {
        "global": {f"core:{key}": value for key, value in fields.items()},
        "captures": list(captures),
        "annotations": list(annotations),
    }


def write_radio(folder, data=SAMPLES, **fields):
    (folder / "radio.sigmf-meta").write_text(json.dumps(meta(**fields)))
    (folder / "radio.sigmf-data").write_bytes(bytes(data))
    return folder / "radio.sigmf-meta"


def write_recording(folder, imu_from_s=START_S - 0.35, **fields):
    """0.3 s of radio, and a second of IMU samples."""
    folder.mkdir(exist_ok=True)
    (folder / "rig.yaml").write_text(RIG_YAML)
    write_radio(folder, **fields)
    first_ns = round(imu_from_s * 1000) * 10**6
    rows = [[str(first_ns + row * 10**7), "0", "0", "0.1", "0", "0", "9.8"] for row in range(100)]
    (folder / "imu.csv").write_text(text_of([EUROC_HEADER, *rows]))
    return folder
