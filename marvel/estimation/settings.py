"""The estimator's settings. Light to import, so that checking a graph stays quick."""

from typing import Any, Literal

from pydantic import Field

from marvel.estimation import parameters
from marvel.rig import Section


class OwnSensor(Section):
    type: Any = Field(description="package.module:Class, or path/to/file.py:Class")
    params: dict[str, Any] = Field(default={}, description="As that class declares them")


class Settings(Section):
    method: Literal["tight", "paper", "ranges"] = Field(
        default="tight", description="tight: ours. paper: the paper's. ranges: plain ranges to anchors"
    )
    origin: Literal["first_tracked", "first_position"] = Field(
        default="first_tracked", description="Where the world's origin is: see docs/outputs.md"
    )
    sensors: dict[str, OwnSensor] = Field(default={}, description="Your own sensors, by name")
    window: int = Field(default=30, ge=3, le=200, description="States in the sliding window")
    relinearise_rad: float = Field(
        default=0.05, gt=0, description="Correction of the attitude at which the window is linearised again"
    )
    max_delay_s: float = Field(default=2.5, gt=0, le=10, description="A later observation is dropped")
    publish_hz: float = Field(default=50.0, ge=1, le=1000, description="Least rate of states, IMU permitting")
    coasting_after_s: float = Field(default=1.0, gt=0, description="Time without a usable fix")
    lost_after_s: float = Field(default=5.0, gt=0, description="Time without a usable fix")
    lost_sigma_m: float = Field(default=1.25, gt=0, description="Horizontal uncertainty that counts as lost")

    status: parameters.StatusParameters = parameters.StatusParameters()
    imu: parameters.ImuParameters = parameters.ImuParameters()
    backscatter: parameters.BackscatterParameters = parameters.BackscatterParameters()
    ranges: parameters.RangesParameters = parameters.RangesParameters()
    barometer: parameters.BarometerParameters = parameters.BarometerParameters()
    rangefinder: parameters.RangefinderParameters = parameters.RangefinderParameters()
    height: parameters.HeightParameters = parameters.HeightParameters()
    zero_velocity: parameters.ZeroVelocityParameters = parameters.ZeroVelocityParameters()
    start: parameters.StartParameters = parameters.StartParameters()
    ranges_start: parameters.RangesStartParameters = parameters.RangesStartParameters()
    smoothing: parameters.SmoothingParameters = parameters.SmoothingParameters()
