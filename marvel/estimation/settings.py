"""The estimator's settings. Light to import, so that checking a graph stays quick."""

from typing import Literal

from pydantic import Field

from marvel.rig import Section


class Settings(Section):
    method: Literal["tight", "paper", "ranges"] = Field(
        default="tight", description="tight: ours. paper: the paper's. ranges: plain ranges to anchors"
    )
    window: int = Field(default=30, ge=3, le=200, description="States in the sliding window")
    publish_hz: float = Field(default=50.0, ge=1, le=1000, description="Least rate of states, IMU permitting")
    coasting_after_s: float = Field(default=1.0, gt=0, description="Time without a usable fix")
    lost_after_s: float = Field(default=5.0, gt=0, description="Time without a usable fix")
    lost_sigma_m: float = Field(default=1.25, gt=0, description="Horizontal uncertainty that counts as lost")
