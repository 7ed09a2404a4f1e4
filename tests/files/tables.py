"""Small tables with known contents, and ways to write them."""

import numpy as np

EUROC_HEADER = [
    "#timestamp [ns]",
    *(f"w_RS_S_{axis} [rad s^-1]" for axis in "xyz"),
    *(f"a_RS_S_{axis} [m s^-2]" for axis in "xyz"),
]
FIRST_NS = 1_403_638_127_270_096_896
STAMPS_NS = [FIRST_NS + 5_000_000 * row for row in range(80)]
TIMES_S = np.array([stamp / 10**9 for stamp in STAMPS_NS])
_random = np.random.default_rng(0)
GYRO_RAD_S = _random.normal(0, 0.4, (80, 3)).round(6)
ACCEL_M_S2 = _random.normal([0, 0, 9.8], 0.5, (80, 3)).round(6)


def imu_rows(times=STAMPS_NS, gyro=GYRO_RAD_S, accel=ACCEL_M_S2):
    return [[str(t), *(f"{x:.9f}" for x in (*w, *a))] for t, w, a in zip(times, gyro, accel, strict=True)]


def text_of(rows, delimiter=","):
    return "".join(delimiter.join(row) + "\n" for row in rows)


def save(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def whole(table):
    """All of a sensor's samples, as one batch."""
    return next(table.batches(iter([np.inf])))
