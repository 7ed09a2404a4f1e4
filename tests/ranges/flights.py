"""Simulated flights with synthesised ranges, to anchors that are listed in a random frame."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from marvel.evaluation.trajectory import Trajectory
from marvel.messages import ImuBatch, Ranges
from marvel.rig import Rig
from marvel.simulation.hardware import Vehicle
from marvel.simulation.motion import ScriptedMotion
from marvel.simulation.poses import Poses
from marvel.simulation.scenario import Scenario

# From the middle of the flight, z up.
ROOM_M = np.array([(-6, -5, -1.5), (6, -5, 2.5), (6, 5, -1.5), (-6, 5, 2.5), (0, 6, 0.5)], float)
CEILING_M = ROOM_M[:4] * (1, 1, 0) + (0, 0, 3)
RATE_HZ = 10


@dataclass
class Flight:
    imu: ImuBatch
    truth: Trajectory
    times_s: np.ndarray
    anchors_m: np.ndarray  # as listed
    range_m: np.ndarray  # (times, anchors); NaN is not heard
    true_anchors_m: np.ndarray

    @property
    def ranges(self):
        return [Ranges(t_s, self.anchors_m, row) for t_s, row in zip(self.times_s, self.range_m, strict=True)]

    def during(self, start_s, end_s=np.inf):
        return (self.times_s >= start_s) & (self.times_s < end_s)


def fly(seed, duration_s, anchors_m=ROOM_M, bob_m=0.0, level=False, **changes):
    scenario = Scenario(**{"seed": seed, "handheld_s": 0, "size_m": 2.5} | changes)
    script, rng = ScriptedMotion(scenario), np.random.default_rng(seed)

    def motion(elapsed_s):
        poses = script(elapsed_s)
        return Poses(poses.position_m + np.outer(np.sin(1.3 * elapsed_s), (0, 0, bob_m)), poses.rotation)

    vehicle = Vehicle(Rig(), scenario, motion)
    times_s = np.arange(1, duration_s * RATE_HZ) / RATE_HZ
    anchors_m = anchors_m + np.append(script.site.centre_m, 0)
    antenna_m = motion(times_s + rng.uniform(-0.02, 0.02)).position_m
    range_m = np.linalg.norm(antenna_m[:, None] - anchors_m, axis=2)
    # An offset per anchor, an error that lasts a second, and white noise.
    slow_m = lfilter([0.08 * np.sqrt(1 - 0.9**2)], [1, -0.9], rng.normal(size=range_m.shape), axis=0)
    range_m += rng.normal(0, 0.08, len(anchors_m)) + slow_m + rng.normal(0, 0.04, range_m.shape)
    turn = Rotation.from_euler("z", rng.uniform(0, 7)) if level else Rotation.random(rng=rng)
    listed_m = turn.apply(anchors_m) + rng.uniform(-1e6, 1e6, 3)
    truth = Trajectory.from_batches([vehicle.truth(duration_s)])
    return Flight(vehicle.imu(duration_s), truth, times_s, listed_m, range_m, anchors_m)
