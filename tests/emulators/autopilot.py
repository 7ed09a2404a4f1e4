"""An ArduPilot or PX4 autopilot, as far as MAVLink shows it, on loopback UDP or on a pty."""

import contextlib
import math
import select
import socket
import struct
import threading
import time

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from tests.emulators.airframe import Airframe
from tests.emulators.flight_code import FlightCode
from tests.emulators.pty_device import PtyDevice

# Each with its value from the factory, and then one that is fit to fly on.
PARAMETERS = {
    "ardupilot": {
        "AHRS_EKF_TYPE": (3, 3),
        "VISO_TYPE": (0, 1),
        "VISO_DELAY_MS": (10, 10),
        "VISO_QUAL_MIN": (0, 2),
        **{f"VISO_POS_{axis}": (0.0, 0.0) for axis in "XYZ"},
        "GPS1_TYPE": (1, 0),
        **{f"EK3_SRC1_{source}": (3, 6) for source in ("POSXY", "VELXY", "VELZ")},
        **{f"EK3_SRC1_{source}": (1, 6) for source in ("POSZ", "YAW")},
        "GUID_TIMEOUT": (3.0, 0.5),
        "SYSID_MYGCS": (255, 7),
        "FS_GCS_ENABLE": (0, 5),
        "FS_GCS_TIMEOUT": (5.0, 2.0),
        "FS_THR_ENABLE": (1, 3),
        "FS_OPTIONS": (16, 24),
        "FS_EKF_ACTION": (1, 1),
        "FS_EKF_THRESH": (0.8, 0.8),
        "ARMING_CHECK": (1, 1),
        # A telemetry radio on the first port, and Marvel on the second.
        **{f"SERIAL{port}_PROTOCOL": (2, 2) for port in (1, 2)},
        "SERIAL1_BAUD": (57, 460),
        "SERIAL2_BAUD": (921, 921),
        **{f"SERIAL{port}_OPTIONS": (0, 0) for port in (1, 2)},
        **{f"SERIAL{port}_PROTOCOL": (-1, -1) for port in range(3, 10)},
    },
    "px4": {
        "EKF2_EV_CTRL": (0, 15),
        "EKF2_HGT_REF": (1, 3),
        "EKF2_EV_DELAY": (0.0, 0.0),
        "EKF2_EV_QMIN": (0, 2),
        **{f"EKF2_EV_POS_{axis}": (0.0, 0.0) for axis in "XYZ"},
        "EKF2_MAG_TYPE": (0, 5),
        "EKF2_GPS_CTRL": (7, 0),
        "COM_OF_LOSS_T": (1.0, 0.5),
        "COM_OBL_RC_ACT": (0, 4),
        "COM_FAIL_ACT_T": (5.0, 0.0),
        "COM_RC_OVERRIDE": (1, 3),
        "COM_RCL_EXCEPT": (0, 0),
        "COM_RC_IN_MODE": (3, 3),
        "COM_LOW_BAT_ACT": (0, 0),
        "COM_DISARM_LAND": (2.0, 2.0),
        "NAV_RCL_ACT": (2, 3),
    },
}
MODES = {
    "ardupilot": {"manual": 5, "steered": 4, "land": 9, "return": 6},
    "px4": {"manual": 0x030000, "steered": 0x060000, "land": 0x06040000, "return": 0x05040000},
}
_ACCEPTED, _DENIED, _FAILED = 0, 2, 4


def factory_settings(kind):
    return {name: factory for name, (factory, _) in PARAMETERS[kind].items()}


def _enu(north, east, down):
    return np.array([east, north, -down])


class Firmware:
    """The protocol, on any transport. Set its attributes to make it misbehave; `code` is what flies."""

    def __init__(self, kind="ardupilot", system=7, body=None, clock=time.time, **parameters):
        self.kind, self.system, self.clock = kind, system, clock
        self.parameters = {name: fit for name, (_, fit) in PARAMETERS[kind].items()} | parameters
        self.code = FlightCode(kind, self.parameters, body or Airframe(), clock)
        if kind == "ardupilot":  # PX4 waits for its next beat
            self.code.on_mode_change = self._beat
        self.vehicle_type = mavlink.MAV_TYPE_QUADROTOR
        self.version = (1, 15, 4) if kind == "px4" else (4, 6, 2)
        self.silent = False  # says nothing at all
        self.heartbeats_only = False  # answers nothing
        self.noisy = False  # sends garbage, and relays other systems
        self.reports_prearm = True
        self.beats_on_request = True
        self.refuses = set()  # commands
        self.loses_ack = lambda command: False
        self.sense = lambda wall_s: ((0.1, -0.2, -0.3), (1, -2, 9.5), 101_300)  # forward, left and up
        self.distance_m = None  # a function, if it has a rangefinder
        self.log = []
        self.forwarded = []  # to the ground station, on the first port
        self._encoder = mavlink.MAVLink(None, system, 1)
        self.power_on()

    @property
    def armed(self):
        return self.code.armed

    def power_on(self):
        self.code.power_on()
        self.origin = None
        self.intervals_s = {mavlink.MAVLINK_MSG_ID_HEARTBEAT: 1.0}
        self._due_s = {}
        self._boot_s = self.clock()
        self._decoder = mavlink.MAVLink(None)
        self._decoder.robust_parsing = True

    def received(self, kind):
        return [message for message in list(self.log) if message.get_type() == kind]

    def commands(self, command):
        return [message for message in self.received("COMMAND_LONG") if message.command == command]

    def texts(self):
        """All that the ground station has shown from Marvel."""
        return " ".join(
            message.text for message in list(self.forwarded) if message.get_type() == "STATUSTEXT"
        )

    def say(self, message, encoder=None):
        if not self.silent:
            self.write(message.pack(encoder or self._encoder))

    def receive(self, data):
        for message in self._decoder.parse_buffer(data) or ():
            private = any(self.parameters.get(f"SERIAL{port}_OPTIONS", 0) & 1024 for port in (1, 2))
            if not hasattr(message, "target_system") and not private:
                self.forwarded.append(message)
            if getattr(message, "target_system", 0) in (0, self.system):
                self.log.append(message)
                if not self.heartbeats_only:
                    self._answer(message)

    def tick(self):
        self.code.step()
        now_s = self.clock()
        for stream, interval_s in list(self.intervals_s.items()):
            if now_s >= self._due_s.get(stream, 0) - 1e-6:
                self._due_s[stream] = now_s + interval_s
                self._stream(stream)

    def _stream(self, stream):
        uptime_s, code = self.clock() - self._boot_s, self.code
        ms = round(uptime_s * 1e3)
        match stream:
            case mavlink.MAVLINK_MSG_ID_HEARTBEAT:
                self._beat()
            case mavlink.MAVLINK_MSG_ID_HIGHRES_IMU:
                self._send_imu(uptime_s)
            case mavlink.MAVLINK_MSG_ID_SCALED_PRESSURE:
                self.say(
                    mavlink.MAVLink_scaled_pressure_message(ms, self.sense(self.clock())[2] / 100, 0, 2000)
                )
            case mavlink.MAVLINK_MSG_ID_DISTANCE_SENSOR:
                down = [(25, 700), (25, round(100 * self.distance_m()))] if self.distance_m else []
                for facing, cm in [(0, 300), *down]:  # ahead; out of range; good
                    self.say(mavlink.MAVLink_distance_sensor_message(ms, 10, 700, cm, 0, 0, facing, 0))
            case mavlink.MAVLINK_MSG_ID_LOCAL_POSITION_NED if code.has_position:
                motion = (*_enu(*code.position_m), *_enu(*code.velocity_m_s))
                self.say(mavlink.MAVLink_local_position_ned_message(ms, *motion))
            case mavlink.MAVLINK_MSG_ID_ATTITUDE:
                yaw_rad = math.remainder(math.pi / 2 - code.yaw_rad, math.tau)
                self.say(
                    mavlink.MAVLink_attitude_message(ms, 0, 0, yaw_rad, *code.body.rate_rad_s * (1, -1, -1))
                )
            case mavlink.MAVLINK_MSG_ID_EXTENDED_SYS_STATE:
                landed_state = (
                    1 if not code.flying else 4 if code.mode == "land" else 3 if code.taking_off else 2
                )
                self.say(mavlink.MAVLink_extended_sys_state_message(0, landed_state))
            case mavlink.MAVLINK_MSG_ID_SYS_STATUS:
                bit = mavlink.MAV_SYS_STATUS_PREARM_CHECK * self.reports_prearm
                healthy = bit * (code.armed or not code.why_not_arm)
                self.say(mavlink.MAVLink_sys_status_message(bit, bit, healthy, *[0] * 10))
            case mavlink.MAVLINK_MSG_ID_AUTOPILOT_VERSION:
                number, unset = int.from_bytes(bytes([*self.version, 255])), [0] * 8
                self.say(mavlink.MAVLink_autopilot_version_message(0, number, 0, 0, 0, *[unset] * 3, 0, 0, 0))
            case mavlink.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN if self.origin:
                self.say(mavlink.MAVLink_gps_global_origin_message(*self.origin))

    def _send_imu(self, uptime_s):
        (gx, gy, gz), (ax, ay, az), pressure_pa = self.sense(self._boot_s + uptime_s)
        pressure = pressure_pa if self.kind == "px4" else pressure_pa / 100
        sample = mavlink.MAVLink_highres_imu_message(
            round(uptime_s * 1e6), ax, -ay, -az, gx, -gy, -gz, 0, 0, 0, pressure, 0, 0, 20, 0xFFFF
        )
        self.say(sample)
        if self.noisy:
            self.say(sample)
            sample.time_usec, sample.xacc = sample.time_usec + 1, float("nan")
            self.say(sample)

    def _beat(self):
        make = mavlink.MAV_AUTOPILOT_PX4 if self.kind == "px4" else mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA
        if self.noisy and not self.silent:
            self.write(b"\x55boot loader text\r\n")
            ground_station = mavlink.MAVLink_heartbeat_message(6, mavlink.MAV_AUTOPILOT_INVALID, 128, 0, 4, 3)
            self.say(ground_station, mavlink.MAVLink(None, 255, 190))
        mode = MODES[self.kind][self.code.mode]
        self.say(mavlink.MAVLink_heartbeat_message(self.vehicle_type, make, 1 + 128 * self.armed, mode, 4, 3))
        if self.noisy:
            camera = mavlink.MAVLink_heartbeat_message(30, mavlink.MAV_AUTOPILOT_GENERIC, 0, 0, 4, 3)
            self.say(camera, mavlink.MAVLink(None, self.system, mavlink.MAV_COMP_ID_CAMERA))
        if not self.heartbeats_only:
            self.say(mavlink.MAVLink_timesync_message(0, round((self.clock() - self._boot_s) * 1e9)))

    def _answer(self, m):
        match m.get_type():
            case "HEARTBEAT" if m.get_srcSystem() == self.parameters.get("SYSID_MYGCS"):
                self.code.companion_s = self.clock()
            case "TIMESYNC" if m.tc1 == 0:
                self.say(mavlink.MAVLink_timesync_message(round((self.clock() - self._boot_s) * 1e9), m.ts1))
            case "PARAM_REQUEST_READ" if (value := self.parameters.get(m.param_id)) is not None:
                form = (
                    mavlink.MAV_PARAM_TYPE_INT32 if isinstance(value, int) else mavlink.MAV_PARAM_TYPE_REAL32
                )
                if self.kind == "px4" and isinstance(value, int):
                    (value,) = struct.unpack("<f", struct.pack("<i", value))
                self.say(mavlink.MAVLink_param_value_message(m.param_id.encode(), value, form, 1000, 65535))
            case "SET_GPS_GLOBAL_ORIGIN":
                self.origin = (m.latitude, m.longitude, m.altitude)
                self._stream(mavlink.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN)
            case "ODOMETRY":
                w, axis, body_m_s = m.q[0], np.array(m.q[1:]), np.array([m.vx, m.vy, m.vz])
                skew = np.array([[0, -axis[2], axis[1]], [axis[2], 0, -axis[0]], [-axis[1], axis[0], 0]])
                ned_R_body = np.eye(3) + 2 * w * skew + 2 * skew @ skew
                yaw_rad = math.atan2(ned_R_body[0, 0], ned_R_body[1, 0])
                self.code.take_pose(
                    m.frame_id, _enu(m.x, m.y, m.z), _enu(*ned_R_body @ body_m_s), yaw_rad, m.quality
                )
            case "SET_POSITION_TARGET_LOCAL_NED":
                self.code.take_target(
                    None if m.type_mask & 0x07 else _enu(m.x, m.y, m.z),
                    _enu(m.vx, m.vy, m.vz) * (not m.type_mask & 0x38),
                    _enu(m.afx, m.afy, m.afz) * (not m.type_mask & 0x1C0),
                    None if m.type_mask & 0x400 else math.pi / 2 - m.yaw,
                )
            case "COMMAND_LONG":
                result = _FAILED if m.command in self.refuses else self._carry_out(m)
                if not self.loses_ack(m.command):
                    sender = m.get_srcSystem(), m.get_srcComponent()
                    self.say(mavlink.MAVLink_command_ack_message(m.command, result, 0, 0, *sender))

    def _carry_out(self, m):
        code, about_heartbeat = self.code, m.param1 == mavlink.MAVLINK_MSG_ID_HEARTBEAT
        match m.command:
            case mavlink.MAV_CMD_SET_MESSAGE_INTERVAL if not (about_heartbeat and self.kind == "px4"):
                self.intervals_s[int(m.param1)] = m.param2 * 1e-6
                return _ACCEPTED
            case mavlink.MAV_CMD_REQUEST_MESSAGE if self.beats_on_request or not about_heartbeat:
                self._stream(int(m.param1))
                return _ACCEPTED
            case mavlink.MAV_CMD_DO_SET_MODE:
                number = int(m.param2) << 16 | int(m.param3) << 24 if self.kind == "px4" else int(m.param2)
                done = code.set_mode({n: name for name, n in MODES[self.kind].items()}[number], "marvel")
            case mavlink.MAV_CMD_COMPONENT_ARM_DISARM:
                done = code.arm("marvel") if m.param1 == 1 else code.disarm("marvel")
                if m.param1 == 1 and not done:
                    self.say(mavlink.MAVLink_statustext_message(2, f"Arm: {code.why_not_arm}\x1b".encode()))
            case mavlink.MAV_CMD_NAV_TAKEOFF:
                done = code.take_off(m.param7)
            case _:
                return _DENIED
        return _ACCEPTED if done else _FAILED


class Autopilot(Firmware):
    """Listens on loopback, and talks to whoever last spoke to it. Use in a `with`, and connect to `url`."""

    def __enter__(self):
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self.url = f"udpout:127.0.0.1:{self._socket.getsockname()[1]}"
        self._peer = None
        self._running = True
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._running = False
        self._thread.join()
        self._socket.close()

    def write(self, data):
        if self._peer:
            with contextlib.suppress(OSError):
                self._socket.sendto(data, self._peer)

    def _serve(self):
        while self._running:
            if select.select([self._socket], [], [], 0.003)[0]:
                data, self._peer = self._socket.recvfrom(65535)
                self.receive(data)
            self.tick()


class SerialAutopilot(Firmware, PtyDevice):
    def __init__(self, path, **settings):
        PtyDevice.__init__(self, path)
        Firmware.__init__(self, **settings)
        self.url = str(path)
