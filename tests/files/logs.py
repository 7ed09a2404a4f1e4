"""Logs and bags, written as the autopilots and ROS write them."""

import struct

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mavlink
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

_ULOG_TYPES = {"uint64_t": "Q", "uint32_t": "I", "uint8_t": "B", "int8_t": "b", "float": "f"}
_DATAFLASH_TYPES = {"C": ("H", 100), "c": ("h", 100), "L": ("i", 1e7)}


def write_ulog(path, topics):
    """`topics` maps (name, instance, fields) to rows."""

    def record(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    formats = {name: record("F", f"{name}:{fields};".encode()) for name, _, fields in topics}
    data = b"ULog\x01\x12\x35\x01" + bytes(8) + b"".join(formats.values())
    for number, ((name, instance, fields), rows) in enumerate(topics.items()):
        kinds = [field.split()[0].rstrip("]").partition("[") for field in fields.split(";")]
        codes = "".join(_ULOG_TYPES[kind] * int(length or 1) for kind, _, length in kinds)
        data += record("A", struct.pack("<BH", instance, number) + name.encode())
        data += b"".join(record("D", struct.pack(f"<H{codes}", number, *_typed(codes, row))) for row in rows)
    path.write_bytes(data)
    return path


def write_dataflash(path, messages):
    """`messages` maps (name, format, columns) to rows."""
    data = b""
    for number, ((name, letters, columns), rows) in enumerate(messages.items(), 1):
        codes, scales = zip(*(_DATAFLASH_TYPES.get(letter, (letter, 1)) for letter in letters), strict=True)
        layout = struct.Struct("<" + "".join(codes))
        texts = (name.encode(), letters.encode(), columns.encode())
        data += b"\xa3\x95\x80" + struct.pack("<BB4s16s64s", number, layout.size + 3, *texts)
        for row in rows:
            data += bytes([0xA3, 0x95, number]) + layout.pack(*_typed(codes, np.multiply(row, scales)))
    path.write_bytes(data)
    return path


def _typed(codes, row):
    return [float(value) if code in "fd" else round(value) for code, value in zip(codes, row, strict=True)]


def write_tlog(path, messages):
    """From (time of arrival, system, message)."""
    path.write_bytes(
        b"".join(
            struct.pack(">Q", round(arrived_s * 1e6)) + message.pack(mavlink.MAVLink(None, system, 1))
            for arrived_s, system, message in sorted(messages, key=lambda each: each[0])
        )
    )
    return path


def write_bag(path, topics, storage="MCAP"):
    """`topics` maps (name, type) to rows of time and values. Each is logged 30 ms after its stamp."""
    store = get_typestore(Stores.ROS2_JAZZY)

    def new(name, *values):
        return store.types[name.replace("/", "/msg/")](*values)

    def vector(values):
        return new("geometry_msgs/Vector3", *values), np.zeros(9)

    bodies = {
        "sensor_msgs/Imu": lambda v: (
            *(new("geometry_msgs/Quaternion", 0, 0, 0, 1), -np.ones(9)),
            *(*vector(v[:3]), *vector(v[3:])),
        ),
        "sensor_msgs/FluidPressure": lambda v: (v[0], 0.0),
        "sensor_msgs/Range": lambda v: (1, 0.1, 0.05, 12.0, v[0], 0.0),
        "geometry_msgs/PoseStamped": lambda v: (
            new(
                "geometry_msgs/Pose",
                new("geometry_msgs/Point", *v[:3]),
                new("geometry_msgs/Quaternion", *v[3:]),
            ),
        ),
    }
    with Writer(path, version=9, storage_plugin=StoragePlugin[storage]) as bag:
        for (topic, kind), rows in topics.items():
            connection = bag.add_connection(topic, kind.replace("/", "/msg/"), typestore=store)
            for t_s, *values in np.asarray(rows).tolist():
                stamp = new("builtin_interfaces/Time", *divmod(round(t_s * 1e9), 10**9))
                message = new(kind, new("std_msgs/Header", stamp, "frame"), *bodies[kind](values))
                bag.write(
                    connection, round((t_s + 0.03) * 1e9), store.serialize_cdr(message, connection.msgtype)
                )
    return path
