"""ArduCopter SITL flying the simulated quadrotor, in lock-step over its JSON interface."""

import contextlib
import json
import socket
import struct
import subprocess

import numpy as np
from scipy.spatial.transform import Rotation

from marvel.constants import GRAVITY_M_S2
from marvel.simulation.quadrotor import MAX_THRUST_N

RATE_HZ = 400
BOOT_S = 10.0  # the vehicle is held still this long, before the flight's own time begins
# The terminal's axes serve as north, west and up, which is not what the bridge takes the world's for.
FLIP = np.diag([1.0, -1.0, -1.0])
THRUST_EXPO = 0.65
PARAMETERS = {
    # As docs/hardware.md asks. Every arming check stays on.
    "VISO_TYPE": 1,
    "VISO_QUAL_MIN": 2,
    "GPS1_TYPE": 0,
    **{f"EK3_SRC1_{source}": 6 for source in ("POSXY", "VELXY", "POSZ", "VELZ", "YAW")},
    "COMPASS_ENABLE": 0,
    # The airframe, which has no remote control.
    "FRAME_CLASS": 1,
    "FRAME_TYPE": 1,
    "MOT_THST_EXPO": THRUST_EXPO,
    "MOT_THST_HOVER": 0.39,
    "FS_THR_ENABLE": 0,
    "SIM_RATE_HZ": RATE_HZ,
    "SCHED_LOOP_RATE": RATE_HZ // 2,
    "LOG_BACKEND_TYPE": 0,
}


def free_udp_port():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextlib.contextmanager
def running_sitl(binary, folder, flight):
    (folder / "copter.parm").write_text("".join(f"{name} {value}\n" for name, value in PARAMETERS.items()))
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as physics, (folder / "sitl.log").open("w") as log:
        physics.bind(("127.0.0.1", 0))
        physics.settimeout(60)
        mavlink_port = free_udp_port()
        command = [binary, "--model", "JSON:127.0.0.1", "--sim-port-out", str(physics.getsockname()[1])]
        command += ["--defaults", "copter.parm", "--home", "1,1,1,0", "--rc-in-port", str(free_udp_port())]
        command += ["--serial0", f"udpclient:127.0.0.1:{mavlink_port}"]
        for number in (1, 2, 5, 6, 7, 8):  # each would listen on every interface
            command += [f"--serial{number}", "none"]
        with subprocess.Popen(command, cwd=folder, stdout=log, stderr=log) as process:
            try:
                yield Sitl(physics, f"udpin:127.0.0.1:{mavlink_port}", flight)
            finally:
                process.kill()


class Sitl:
    def __init__(self, physics, url, flight):
        self.url = url
        self.steps = 0
        self._physics = physics
        self._flight = flight
        self._frame = None
        self._carried = self._carried_motion()

    def now_s(self):
        return self.steps / RATE_HZ

    def step(self):
        """Take the motors' commands, move the vehicle on, and tell SITL what its sensors feel."""
        thrusts_n, peer = self._thrusts_n()
        self.steps += 1
        body, elapsed_s = self._flight.body, self.now_s() - BOOT_S
        if elapsed_s > 0:
            self._flight.advance(elapsed_s, lambda: thrusts_n)
        if elapsed_s <= self._flight.released_s:
            position, velocity, rotation, rate, force = self._carried[max(round(elapsed_s * RATE_HZ), 0)]
        else:
            position, velocity, rotation = body.position_m, body.velocity_m_s, body.rotation
            rate, force = body.rate_rad_s, body.force_m_s2
        reply = {
            "timestamp": self.now_s(),
            "imu": {"gyro": list(FLIP @ rate), "accel_body": list(FLIP @ force)},
            "position": list(FLIP @ position),
            "quaternion": list(Rotation.from_matrix(FLIP @ rotation @ FLIP).as_quat(scalar_first=True)),
            "velocity": list(FLIP @ velocity),
        }
        self._physics.sendto(f"\n{json.dumps(reply, separators=(',', ':'))}\n".encode(), peer)

    def _thrusts_n(self):
        while True:
            data, peer = self._physics.recvfrom(256)
            frame, *pulses_us = struct.unpack_from("<4xI4H", data)
            if frame != self._frame:  # SITL repeats itself when it is kept waiting
                self._frame = frame
                throttle = np.clip((np.array(pulses_us) - 1000) / 950, 0, 1)
                return MAX_THRUST_N * throttle * (1 - THRUST_EXPO + THRUST_EXPO * throttle), peer

    def _carried_motion(self):
        step_s = 1 / RATE_HZ
        position, rotation = self._flight.motion(np.arange(0, self._flight.released_s + step_s / 2, step_s))
        velocity = np.gradient(position, step_s, axis=0)
        force = np.gradient(velocity, step_s, axis=0) + np.array([0, 0, GRAVITY_M_S2])
        skew = rotation.transpose(0, 2, 1) @ np.gradient(rotation, step_s, axis=0)
        rate = skew[:, [2, 0, 1], [1, 2, 0]]
        return list(
            zip(position, velocity, rotation, rate, np.einsum("nji,nj->ni", rotation, force), strict=True)
        )
