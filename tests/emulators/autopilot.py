"""An ArduPilot or PX4 autopilot, as far as MAVLink shows it, on loopback UDP or on a pty."""

import contextlib
import select
import socket
import struct
import threading
import time

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from tests.emulators.pty_device import PtyDevice

PARAMETERS = {
    "ardupilot": {
        "AHRS_EKF_TYPE": 3,
        "VISO_TYPE": 1,
        "VISO_DELAY_MS": 10,
        "VISO_QUAL_MIN": 2,
        "GPS1_TYPE": 0,
        **{f"EK3_SRC1_{source}": 6 for source in ("POSXY", "VELXY", "POSZ", "VELZ", "YAW")},
    },
    "px4": {
        "EKF2_EV_CTRL": 15,
        "EKF2_HGT_REF": 3,
        "EKF2_EV_DELAY": 0.0,
        "EKF2_EV_QMIN": 2,
        "EKF2_MAG_TYPE": 5,
        "EKF2_GPS_CTRL": 0,
    },
}
MODES = {
    "ardupilot": {"manual": 0, "steered": 4, "land": 9},
    "px4": {"manual": 0x010000, "steered": 0x060000, "land": 0x06040000},
}


class Firmware:
    """The protocol, on any transport. Set its attributes to make it misbehave."""

    def __init__(self, kind="ardupilot", system=7, **parameters):
        self.kind = kind
        self.parameters = PARAMETERS[kind] | parameters
        self.silent = False  # says nothing at all
        self.heartbeats_only = False  # answers nothing
        self.noisy = False  # sends garbage, and relays other systems
        self.refuses_arming = False
        self.down_m = 0.0  # its own idea of its height
        self.sense = lambda wall_s: ((0.1, -0.2, -0.3), (1, -2, 9.5), 101_300)  # forward, left and up
        self.log = []
        self._system = system
        self._encoder = mavlink.MAVLink(None, system, 1)
        self.power_on()

    def power_on(self):
        self.armed = self.flying = False
        self.mode = "manual"
        self.origin = None
        self.intervals_s = {}
        self._due_s = {}
        self._boot_s, self._boot_wall_s = time.monotonic(), time.time()
        self._decoder = mavlink.MAVLink(None)
        self._decoder.robust_parsing = True

    def received(self, kind):
        return [message for message in list(self.log) if message.get_type() == kind]

    def commands(self, command):
        return [message for message in self.received("COMMAND_LONG") if message.command == command]

    def say(self, message, encoder=None):
        if not self.silent:
            self.write(message.pack(encoder or self._encoder))

    def receive(self, data):
        for message in self._decoder.parse_buffer(data) or ():
            if getattr(message, "target_system", 0) in (0, self._system):
                self.log.append(message)
                if not self.heartbeats_only:
                    self._answer(message)

    def tick(self):
        uptime_s = time.monotonic() - self._boot_s
        for stream, interval_s in [("heartbeat", 0.05), *self.intervals_s.items()]:
            if uptime_s >= self._due_s.get(stream, 0):
                self._due_s[stream] = uptime_s + interval_s
                self._stream(stream, uptime_s)

    def _stream(self, stream, uptime_s):
        ms = round(uptime_s * 1e3)
        if stream == "heartbeat":
            self._beat(uptime_s)
        elif stream == mavlink.MAVLINK_MSG_ID_HIGHRES_IMU:
            (gx, gy, gz), (ax, ay, az), pressure_pa = self.sense(self._boot_wall_s + uptime_s)
            pressure = pressure_pa if self.kind == "px4" else pressure_pa / 100
            sample = mavlink.MAVLink_highres_imu_message(
                round(uptime_s * 1e6), ax, -ay, -az, gx, -gy, -gz, 0, 0, 0, pressure, 0, 0, 20, 0xFFFF
            )
            self.say(sample)
            if self.noisy:
                self.say(sample)
                sample.time_usec, sample.xacc = sample.time_usec + 1, float("nan")
                self.say(sample)
        elif stream == mavlink.MAVLINK_MSG_ID_LOCAL_POSITION_NED:
            self.say(mavlink.MAVLink_local_position_ned_message(ms, 0, 0, self.down_m, 0, 0, 0))
        elif stream == mavlink.MAVLINK_MSG_ID_SCALED_PRESSURE:
            pressure_pa = self.sense(self._boot_wall_s + uptime_s)[2]
            self.say(mavlink.MAVLink_scaled_pressure_message(ms, pressure_pa / 100, 0, 2000))
        elif stream == mavlink.MAVLINK_MSG_ID_DISTANCE_SENSOR:
            for orientation, distance_cm in ((0, 300), (25, 700), (25, 150)):  # ahead; out of range; good
                self.say(
                    mavlink.MAVLink_distance_sensor_message(ms, 20, 700, distance_cm, 0, 0, orientation, 0)
                )

    def _beat(self, uptime_s):
        make = mavlink.MAV_AUTOPILOT_PX4 if self.kind == "px4" else mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA
        if self.noisy:
            self.write(b"\x55boot loader text\r\n")
            ground_station = mavlink.MAVLink_heartbeat_message(6, mavlink.MAV_AUTOPILOT_INVALID, 128, 0, 4, 3)
            self.say(ground_station, mavlink.MAVLink(None, 255, 190))
        mode = MODES[self.kind][self.mode]
        self.say(mavlink.MAVLink_heartbeat_message(2, make, 1 + 128 * self.armed, mode, 4, 3))
        if self.noisy:
            camera = mavlink.MAVLink_heartbeat_message(30, mavlink.MAV_AUTOPILOT_GENERIC, 0, 0, 4, 3)
            self.say(camera, mavlink.MAVLink(None, self._system, mavlink.MAV_COMP_ID_CAMERA))
        if not self.heartbeats_only:
            self.say(mavlink.MAVLink_timesync_message(0, round(uptime_s * 1e9)))

    def _answer(self, message):
        kind = message.get_type()
        if kind == "TIMESYNC" and message.tc1 == 0:
            self.say(
                mavlink.MAVLink_timesync_message(round((time.monotonic() - self._boot_s) * 1e9), message.ts1)
            )
        elif kind == "PARAM_REQUEST_READ" and self.parameters.get(message.param_id) is not None:
            value = self.parameters[message.param_id]
            form = mavlink.MAV_PARAM_TYPE_INT32 if isinstance(value, int) else mavlink.MAV_PARAM_TYPE_REAL32
            if self.kind == "px4" and isinstance(value, int):
                (value,) = struct.unpack("<f", struct.pack("<i", value))
            self.say(mavlink.MAVLink_param_value_message(message.param_id.encode(), value, form, 1000, 65535))
        elif kind == "SET_GPS_GLOBAL_ORIGIN":
            self.origin = (message.latitude, message.longitude, message.altitude)
            self.say(mavlink.MAVLink_gps_global_origin_message(*self.origin))
        elif kind == "SET_POSITION_TARGET_LOCAL_NED" and self.kind == "px4":
            self.flying |= self.armed and self.mode == "steered"
        elif kind == "COMMAND_LONG":
            accepted = self._carry_out(message)
            self.say(mavlink.MAVLink_command_ack_message(message.command, 0 if accepted else 4))

    def _carry_out(self, m):
        if m.command == mavlink.MAV_CMD_SET_MESSAGE_INTERVAL:
            self.intervals_s[int(m.param1)] = m.param2 * 1e-6
        elif m.command == mavlink.MAV_CMD_REQUEST_MESSAGE and self.origin:
            self.say(mavlink.MAVLink_gps_global_origin_message(*self.origin))
        elif m.command == mavlink.MAV_CMD_DO_SET_MODE:
            number = int(m.param2) << 16 | int(m.param3) << 24 if self.kind == "px4" else int(m.param2)
            mode = {number: name for name, number in MODES[self.kind].items()}[number]
            if (
                self.kind == "px4"
                and mode == "steered"
                and not self.received("SET_POSITION_TARGET_LOCAL_NED")
            ):
                return False
            self.mode = mode
        elif m.command == mavlink.MAV_CMD_COMPONENT_ARM_DISARM and not self.refuses_arming:
            self.armed = m.param1 == 1
        elif m.command == mavlink.MAV_CMD_COMPONENT_ARM_DISARM:
            self.say(mavlink.MAVLink_statustext_message(2, b"Arm: VisOdom: not healthy\x1b"))
            return False
        elif m.command == mavlink.MAV_CMD_NAV_TAKEOFF and self.armed and self.mode == "steered":
            self.flying = True
        else:
            return False
        return True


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
    def __init__(self, path):
        PtyDevice.__init__(self, path)
        Firmware.__init__(self)
        self.url = str(path)
