"""Marvel's frames and the autopilot's. The world is taken as east, north, up.

Each matrix is its own inverse.
"""

import math

import numpy as np

NED_R_WORLD = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])
FRD_R_AIRFRAME = np.diag([1.0, -1.0, -1.0])


def ned_yaw_rad(world_yaw_rad: float) -> float:
    return math.remainder(math.pi / 2 - world_yaw_rad, math.tau)
