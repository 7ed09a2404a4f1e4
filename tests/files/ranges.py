"""A made-up recording of ranges or TDoA, round a circle among four anchors."""

import numpy as np

ANCHORS_M = {"north": (-5, -4, 0), "7": (5, -4, 3), "<b>Tür 2": (5, 4, 0), "=A1": (-5, 4, 3)}
IDS, PLACES_M = list(ANCHORS_M), np.array(list(ANCHORS_M.values()), float)


def place_m(t_s):
    return np.c_[2 * np.cos(t_s), 2 * np.sin(t_s), 1 + 0.3 * np.sin(2 * t_s)]


def write_table(path, header, rows):
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in [[header], *rows]), encoding="utf-8")


def write_recording(folder, seconds=3.0, tdoa=False, imu_hz=100, start_s=0.0):
    """The anchors answer in turn, one every 0.02 s. The truth has positions only."""
    folder.mkdir()

    def stamps(times_s):
        return [round(1e9 * start_s) + round(1e9 * t_s) for t_s in times_s]

    t_s = np.arange(0, seconds, 1 / imu_hz)
    force = np.c_[-place_m(t_s)[:, :2], 9.81 - 1.2 * np.sin(2 * t_s)].round(6)
    imu = [(stamp, 0, 0, 0, *row) for stamp, row in zip(stamps(t_s), force, strict=True)]
    write_table(folder / "imu.csv", "time [ns],gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z", imu)
    truth = [(stamp, *row) for stamp, row in zip(stamps(t_s), place_m(t_s).round(6), strict=True)]
    write_table(folder / "truth.csv", "time [ns],x [m],y [m],z [m]", truth)
    write_table(folder / "anchors.csv", "anchor,x,y,z", [(name, *at) for name, at in ANCHORS_M.items()])
    t_s, rows = np.arange(0.005, seconds - 0.05, 0.02), []
    for turn, (stamp, at_m) in enumerate(zip(stamps(t_s), place_m(t_s), strict=True)):
        a, b, away_m = turn % 4, (turn + 1) % 4, np.linalg.norm(PLACES_M - at_m, axis=1)
        values = (IDS[a], IDS[b], f"{away_m[b] - away_m[a]:.4f}") if tdoa else (IDS[a], f"{away_m[a]:.4f}")
        rows.append((stamp, *values))
    if tdoa:
        write_table(folder / "tdoa.csv", "time [ns],anchor_a,anchor_b,difference", rows)
    else:
        write_table(folder / "ranges.csv", "time [ns],anchor,range", rows)
    return folder
