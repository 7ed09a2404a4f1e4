"""A real walk with a real IMU and real UWB, read from its ROS bag."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from rosbags.highlevel import AnyReader
from scipy.signal import savgol_filter
from scipy.spatial.transform import Rotation

from marvel.evaluation.trajectory import Trajectory
from marvel.messages import ImuBatch, Ranges

BAG = Path("uwb-walk", "ISAS-Walk1.bag")
IMU_TOPIC, RANGES_TOPIC, TRUTH_TOPIC = (
    "/waveshare_sense_hat_b",
    "/rtls_flares",
    "/vive/transform/tracker_1_ref",
)
IMU_LAG_S = 0.038  # where the gyro matches the truth's turn rate best


@dataclass(frozen=True)
class Walk:
    """Times count from the IMU's first sample."""

    imu: ImuBatch
    ranges: list[Ranges]
    anchors_m: dict[int, np.ndarray]
    truth: Trajectory


def read_walk(path: Path) -> Walk:
    imu, poses, ranges, anchors_m = [], [], [], {}
    with AnyReader([path]) as bag:
        wanted = [line for line in bag.connections if line.topic in (IMU_TOPIC, RANGES_TOPIC, TRUTH_TOPIC)]
        for line, _, raw in bag.messages(wanted):
            message = bag.deserialize(raw, line.msgtype)
            t_s = message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec
            if line.topic == IMU_TOPIC:
                imu.append([t_s, *_xyz(message.angular_velocity), *_xyz(message.linear_acceleration)])
            elif line.topic == TRUTH_TOPIC:
                pose = message.transform
                poses.append([t_s, *_xyz(pose.translation), *_xyz(pose.rotation), pose.rotation.w])
            else:
                anchors_m.update({one.id: np.array(_xyz(one.pos)) for one in message.ranges})
                # Where `ra` is 0, the device repeats its last range.
                fresh = [[*_xyz(one.pos), one.range] for one in message.ranges if one.ra]
                ranges.append((t_s, np.reshape(fresh, (-1, 4))))
    samples, truth, first_s = np.array(imu), np.array(poses), imu[0][0]
    batch = ImuBatch(imu[-1][0] - first_s, samples[:, 0] - first_s, samples[:, 1:4], samples[:, 4:])
    tracked = Trajectory(truth[:, 0] - first_s + IMU_LAG_S, truth[:, 1:4], truth[:, 4:])
    messages = [Ranges(t_s - first_s, rows[:, :3], rows[:, 3]) for t_s, rows in ranges]
    return Walk(batch, messages, dict(sorted(anchors_m.items())), _as_imu_upright(tracked, batch))


def _xyz(vector) -> list[float]:
    return [vector.x, vector.y, vector.z]


def _as_imu_upright(tracked: Trajectory, imu: ImuBatch) -> Trajectory:
    """The optical tracker's poses, turned to the IMU's axes and to a frame with z up, by the IMU alone."""
    half_s = 0.03
    inside = tracked.covers(imu.times_s - half_s) & tracked.covers(imu.times_s + half_s)
    times_s, gyro, force = imu.times_s[inside], imu.gyro_rad_s[inside], imu.accel_m_s2[inside]
    before, now, after = (tracked.at(times_s + shift_s).rotation for shift_s in (-half_s, 0, half_s))
    rates = (before.inv() * after).as_rotvec() / (2 * half_s)
    tracker_R_imu = Rotation.align_vectors(rates - rates.mean(axis=0), gyro - gyro.mean(axis=0))[0]
    # The specific force is the acceleration, gravity and a bias. The last two part as the IMU tilts.
    step_s = np.median(np.diff(tracked.times_s))
    accel = savgol_filter(tracked.position_m, 15, 3, deriv=2, delta=step_s, axis=0)
    rotation = now * tracker_R_imu
    left = rotation.apply(force) - accel[tracked.times_s.searchsorted(times_s)]
    design = np.concatenate([np.broadcast_to(np.eye(3), (len(left), 3, 3)), rotation.as_matrix()], axis=2)
    up = np.linalg.lstsq(design.reshape(-1, 6), left.ravel())[0][:3]
    upright = Rotation.align_vectors([0, 0, 1], up)[0]
    quat_xyzw = (upright * tracked.rotation * tracker_R_imu).as_quat()
    return Trajectory(tracked.times_s, upright.apply(tracked.position_m), quat_xyzw)


def only(anchor_m: np.ndarray, messages: Iterable[Ranges]) -> list[Ranges]:
    """With every other anchor silent."""
    kept = ((one, (one.anchors_m == anchor_m).all(axis=1)) for one in messages)
    return [Ranges(one.t_s, one.anchors_m[rows], one.range_m[rows]) for one, rows in kept]
