"""The values in sensor_msgs' messages, whichever library decoded them. Empty where a message has none."""

from typing import Any


def stamp_s(message: Any) -> float:
    stamp = message.header.stamp
    return (stamp.sec * 10**9 + stamp.nanosec) / 10**9


def inertial(imu: Any) -> tuple[float, ...]:
    """A covariance that begins with -1 marks a part that the unit does not measure."""
    if -1 in (imu.angular_velocity_covariance[0], imu.linear_acceleration_covariance[0]):
        return ()
    rate, force = imu.angular_velocity, imu.linear_acceleration
    return rate.x, rate.y, rate.z, force.x, force.y, force.z


def pressure_pa(message: Any) -> tuple[float, ...]:
    return (message.fluid_pressure,)


def distance_m(message: Any) -> tuple[float, ...]:
    """By REP 117, a range outside the limits is no reading. Some drivers leave both limits at zero."""
    has_limits = message.max_range > message.min_range
    least_m, most_m = (message.min_range, message.max_range) if has_limits else (0.0, float("inf"))
    return (message.range,) if least_m < message.range < most_m else ()
