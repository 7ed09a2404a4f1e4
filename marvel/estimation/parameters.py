"""The estimator's parameters: quantities that a user could know or measure. Each name ends in its unit."""

from typing import Any

from pydantic import Field

from marvel.estimation.retired import retires
from marvel.rig import Section


def _positive(default: float, help_: str) -> Any:
    return Field(default=default, gt=0, le=1e6, description=help_)


class Gated(Section):
    """The parameters of a sensor whose measurements pass the innovation test."""

    robust_sigmas: float = _positive(2.0, "A measurement that misses by more than this loses weight")
    gate_sigmas: float = _positive(5.0, "A measurement that misses by more than this is left out")


@retires("imu")
class ImuParameters(Section):
    """The rig states the IMU's least noise. These say how much more to allow."""

    gyro_noise_scale: float = _positive(1.0, "Factor on the gyro's noise, stated or measured")
    accel_noise_scale: float = _positive(1.0, "Factor on the accelerometer's noise, stated or measured")
    gyro_scale_error_sqrt_s: float = _positive(0.002, "Gyro noise per turn rate, from its scale and axes")
    axes_sigma_deg: float = _positive(0.2, "Error of the sensing axes against the IMU's case")


@retires("backscatter")
class BackscatterParameters(Gated):
    """A cosine's errors are in units of the spread: how far the tags disagree about it."""

    carrier_noise_m: float = _positive(0.0017, "Noise of one pure, strong tag's carrier, in the open")
    range_noise_m: float = _positive(0.3, "Noise of one pure, strong tag's range")
    cosine_noise_spreads: float = _positive(0.6, "Noise of one pure, strong tag's direction cosine")
    carrier_own_m: float = _positive(0.0042, "Multipath on each tag's carrier, in the open")
    carrier_own_length_m: float = _positive(0.45, "Distance over which each carrier's multipath changes")
    carrier_common_m: float = _positive(0.006, "Multipath that all carriers share")
    carrier_common_length_m: float = _positive(15.0, "Distance over which the shared multipath changes")
    range_fast_m: float = _positive(0.35, "Multipath on the range")
    range_fast_length_m: float = _positive(0.5, "Distance over which the range's multipath changes")
    range_slow_m: float = _positive(0.25, "Persistent multipath on the range")
    range_slow_length_m: float = _positive(5.0, "Distance over which that persistent multipath changes")
    cosine_fast_spreads: float = _positive(0.5, "Multipath on a cosine")
    cosine_fast_length_m: float = _positive(0.4, "Distance over which a cosine's multipath changes")
    cosine_slow_spreads: float = _positive(0.4, "Persistent multipath on a cosine")
    cosine_slow_length_m: float = _positive(2.5, "Distance over which that persistent multipath changes")
    ground_cosine: float = _positive(0.07, "How far the ground's reflection pulls an elevation's cosine")
    range_offset_m: float = _positive(0.4, "The range's constant error, from walls and cables")
    cosine_offset: float = _positive(0.025, "A cosine's constant error, from the antennas' phases")
    cosine_scale_error: float = _positive(0.015, "A cosine's error of scale, from the antennas' places")
    lever_arm_m: float = _positive(0.12, "How far the tags' centre may be from the IMU, on each axis")
    time_offset_s: float = _positive(0.012, "The error of radio_start_s")
    clock_walk_ppm_sqrt_s: float = _positive(0.008, "Wander of the tag clock's rate")


@retires("ranges")
class RangesParameters(Gated):
    """The defaults suit UWB."""

    robust_sigmas: float = _positive(1.5, "A range that misses by more than this loses weight")
    gate_sigmas: float = _positive(4.0, "A range that misses by more than this is left out")
    noise_m: float = _positive(0.08, "Noise of one range")
    shared_offset_m: float = _positive(1.0, "The constant error that all anchors share")
    offset_m: float = _positive(0.1, "Each anchor's own constant error")
    multipath_m: float = _positive(0.15, "Each anchor's error from reflections")
    multipath_length_m: float = _positive(0.7, "Distance over which the reflections' error changes")
    lever_arm_m: float = _positive(0.08, "How far the antenna may be from the IMU, on each axis")
    time_offset_s: float = _positive(0.05, "The offset between the ranges' clock and the IMU's")


@retires("barometer")
class BarometerParameters(Section):
    noise_m: float = _positive(0.16, "Noise of 0.1 s of readings, unless the rig gives it")
    noise_scale: float = _positive(1.0, "Factor on the barometer's noise")
    drift_m_sqrt_s: float = _positive(0.025, "Wander of the barometer's zero in calm air")
    gust_m: float = _positive(0.3, "The error from gusts, until it has been measured")
    gust_s: float = _positive(3.0, "How long a gust lasts")


@retires("rangefinder")
class RangefinderParameters(Section):
    noise_m: float = _positive(0.04, "Noise of 0.1 s of readings, unless the rig gives it")
    noise_scale: float = _positive(1.0, "Factor on the rangefinder's noise")
    ground_m_sqrt_m: float = _positive(0.02, "Unevenness of the ground, by distance flown")
    step_m: float = _positive(1.0, "Size of a step in the ground, such as a table")
    steps_per_s: float = _positive(0.05, "How often a step passes below")
    max_tilt_deg: float = Field(default=45.0, gt=0, lt=85, description="Readings at more tilt are left out")


@retires("zero_velocity")
class ZeroVelocityParameters(Section):
    max_gyro_std_rad_s: float = _positive(0.02, "The gyro's noise at rest is under this; rotors shake more")
    max_accel_std_m_s2: float = _positive(0.1, "The accelerometer's noise at rest is under this")


@retires("start")
class StartParameters(Section):
    accel_bias_m_s2: float = _positive(0.15, "The accelerometer's bias, before it has been measured")
    gyro_bias_rad_s: float = _positive(0.08, "The gyro's bias, before it has been measured")
    surveyed_m: float = _positive(0.01, "Error of the position in the rig's `start`")
    surveyed_rad: float = _positive(0.03, "Error of the attitude in the rig's `start`")
    surveyed_m_s: float = _positive(0.05, "Error of the velocity in the rig's `start`")
    resume_within_s: float = _positive(8.0, "After a restart, an estimate this recent is carried on")


@retires("status")
class StatusParameters(Section):
    lost_sigma_deg: float = _positive(15.0, "Uncertainty of the attitude that counts as lost")
    tracking_deg: float = _positive(8.0, "Uncertainty of the attitude under which tracking begins")


@retires("smoothing")
class SmoothingParameters(Section):
    iterations: int = Field(
        default=4, ge=2, le=50, description="The most times that a whole flight is solved"
    )


@retires("height")
class HeightParameters(Section):
    """None of these is used any more."""


@retires("ranges_start")
class RangesStartParameters(Section):
    """None of these is used any more."""
