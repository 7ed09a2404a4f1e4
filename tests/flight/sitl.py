"""ArduCopter SITL flying the airfield's quadrotor, with a remote control and a ground station."""

import contextlib
import json
import socket
import struct
import subprocess

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mavlink
from scipy.spatial.transform import Rotation

from marvel.simulation.quadrotor import MAX_THRUST_N
from tests.flight.airfield import STEP_S

RATE_HZ = 400
_BOOT_S = 10.0
# The terminal's axes serve as north, west and up, which is not what the bridge takes the world's for.
_FLIP = np.array([1.0, -1.0, -1.0])
_THRUST_EXPO = 0.65
LOW, MIDDLE, HIGH = 1100, 1500, 1900
LOITER, LAND, GUIDED = LOW, 1420, HIGH  # on the mode switch
AIRFRAME = {
    "FRAME_CLASS": 1,
    "FRAME_TYPE": 1,
    "MOT_THST_EXPO": _THRUST_EXPO,
    "MOT_THST_HOVER": 0.39,
    "COMPASS_ENABLE": 0,
    "RNGFND1_TYPE": 100,
    "RNGFND1_MIN_CM": 10,
    "FLTMODE1": 5,
    "FLTMODE3": 9,
    "FLTMODE6": 4,
    "SERIAL1_BAUD": 921,
    "SERIAL2_PROTOCOL": -1,
    "SIM_RATE_HZ": RATE_HZ,
    "SCHED_LOOP_RATE": RATE_HZ // 2,
    "LOG_BACKEND_TYPE": 0,
}
# What `marvel doctor --parameters` writes for it. Every arming check stays on.
FOR_MARVEL = {
    "VISO_TYPE": 1,
    "VISO_QUAL_MIN": 2,
    **{f"EK3_SRC1_{source}": 6 for source in ("POSXY", "VELXY", "VELZ", "YAW")},
    "EK3_SRC1_POSZ": 2,
    "GPS1_TYPE": 0,
    "GUID_TIMEOUT": 0.5,
    "SYSID_MYGCS": 1,
    "FS_GCS_ENABLE": 5,
    "FS_GCS_TIMEOUT": 2,
    "FS_THR_ENABLE": 3,
    "FS_OPTIONS": 24,
    "FS_DR_ENABLE": 1,
}


def _listener():
    listener = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    listener.bind(("127.0.0.1", 0))
    return listener


def _free_port():
    with _listener() as probe:
        return probe.getsockname()[1]


class Sitl:
    """Its own barometer has the same rotor wash as Marvel's."""

    def __init__(self, field, binary, parameters=FOR_MARVEL):
        self.throttle, self.rudder, self.switch = LOW, MIDDLE, LOITER
        self.armed = False
        self.texts = []  # on the ground station, with their times
        self._field = field
        self._physics, self._station = field.enter_context(_listener()), field.enter_context(_listener())
        self._physics.settimeout(60)
        self._station.setblocking(False)
        self._codec = mavlink.MAVLink(None, 255, 190)
        self._codec.robust_parsing = True
        self._rc_port, marvel_port = _free_port(), _free_port()
        self.url = f"udpin:127.0.0.1:{marvel_port}"
        self._frame, self._frames = None, 0

        values = AIRFRAME | field.imu_place | parameters
        (field.folder / "copter.parm").write_text("".join(f"{name} {values[name]}\n" for name in values))
        command = [binary, "--model", "JSON:127.0.0.1", "--sim-port-out", self._physics.getsockname()[1]]
        command += ["--defaults", "copter.parm", "--home", "1,1,1,0", "--rc-in-port", self._rc_port]
        command += ["--serial0", f"udpclient:127.0.0.1:{self._station.getsockname()[1]}"]
        command += ["--serial1", f"udpclient:127.0.0.1:{marvel_port}"]
        for number in (2, 5, 6, 7, 8):  # each would listen on every interface
            command += [f"--serial{number}", "none"]
        log = field.enter_context((field.folder / "sitl.log").open("w"))
        process = subprocess.Popen(map(str, command), cwd=field.folder, stdout=log, stderr=log)
        field.enter_context(process)
        field.callback(process.kill)

    @property
    def is_ready(self):
        return self._frames > _BOOT_S * RATE_HZ

    def has_shown(self, words):
        return any(words in text for _, text in self.texts[-20:])

    def step(self, until_s):
        for left in reversed(range(round(STEP_S * RATE_HZ))):
            self._exchange(until_s - left / RATE_HZ)
        channels = struct.pack("<8H", MIDDLE, MIDDLE, self.throttle, self.rudder, self.switch, LOW, LOW, LOW)
        self._station.sendto(channels, ("127.0.0.1", self._rc_port))
        self._listen()

    def _listen(self):
        with contextlib.suppress(BlockingIOError):
            while True:
                data, peer = self._station.recvfrom(4096)
                for message in self._codec.parse_buffer(data) or ():
                    if message.get_type() == "STATUSTEXT":
                        self.texts.append((round(self._field.flight.elapsed_s, 1), message.text))
                    elif message.get_type() == "HEARTBEAT" and message.get_srcComponent() == 1:
                        self.armed = bool(message.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)
                        beat = mavlink.MAVLink_heartbeat_message(mavlink.MAV_TYPE_GCS, 8, 0, 0, 4, 3)
                        self._station.sendto(beat.pack(self._codec), peer)

    def _exchange(self, until_s):
        """Take the motors' commands, move the vehicle on, and tell SITL what its sensors feel."""
        field, body = self._field, self._field.body
        thrusts_n, peer = self._thrusts_n()
        self._frames += 1
        if until_s > 0:
            field.flight.advance(until_s, lambda: thrusts_n)
            body.follow()
        x, y, z, w = Rotation.from_matrix(body.rotation).as_quat()
        reply = {
            "timestamp": self._frames / RATE_HZ,
            "imu": {"gyro": list(_FLIP * body.rate_rad_s), "accel_body": list(_FLIP * body.force_m_s2)},
            # With GPS off, only its barometer reads this.
            "position": list(_FLIP * body.position_m - (0, 0, field.baro_error_m)),
            "quaternion": [w, x, -y, -z],
            "velocity": list(_FLIP * body.velocity_m_s),
            "rng_1": field.distance_m,
            "no_time_sync": 1,  # the airfield keeps the time
        }
        self._physics.sendto(f"\n{json.dumps(reply, separators=(',', ':'))}\n".encode(), peer)

    def _thrusts_n(self):
        while True:
            data, peer = self._physics.recvfrom(256)
            frame, *pulses_us = struct.unpack_from("<4xI4H", data)
            if frame != self._frame:  # SITL repeats itself when it is kept waiting
                self._frame = frame
                throttle = np.clip((np.array(pulses_us) - 1000) / 950, 0, 1)
                return MAX_THRUST_N * throttle * (1 - _THRUST_EXPO + _THRUST_EXPO * throttle), peer
