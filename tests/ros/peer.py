"""A real rclpy node. It prints what Marvel publishes as lines of JSON, and plays the sensors."""

import json
import math
import time

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import FluidPressure, Imu, Range


def plain(value):
    if hasattr(value, "get_fields_and_field_types"):
        return {name: plain(getattr(value, name)) for name in value.get_fields_and_field_types()}
    if isinstance(value, bytes):
        return value[0]
    return value if isinstance(value, str | int | float) else [plain(each) for each in value]


def main():
    rclpy.init()
    node = rclpy.create_node("peer", start_parameter_services=False, enable_rosout=False)
    for topic, kind in (("/marvel/odometry", Odometry), ("/diagnostics", DiagnosticArray)):
        node.create_subscription(
            kind, topic, lambda m, topic=topic: print(json.dumps([topic, plain(m)]), flush=True), 100
        )
    imu, pressure, distance = (
        Imu(),
        FluidPressure(fluid_pressure=98765.0),
        Range(min_range=0.1, max_range=12.0),
    )
    imu.angular_velocity.y, imu.linear_acceleration.z = 0.25, 9.8
    publishers = [
        (node.create_publisher(Imu, "/imu/data_raw", qos_profile_sensor_data), imu),
        (node.create_publisher(FluidPressure, "/pressure", 10), pressure),
        (node.create_publisher(Range, "/range", qos_profile_sensor_data), distance),
    ]

    def publish():
        imu.angular_velocity.x += 1.0  # counts the samples
        distance.range = 1.5 if imu.angular_velocity.x % 2 else math.inf
        for publisher, message in publishers:
            message.header.stamp = node.get_clock().now().to_msg()
            publisher.publish(message)

    node.create_timer(0.02, publish)
    end_s = time.monotonic() + 200
    while time.monotonic() < end_s:
        rclpy.spin_once(node, timeout_sec=0.1)


if __name__ == "__main__":
    main()
