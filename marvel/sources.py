"""What a rig says of a recording's files: where each sensor's samples are, and on which clock."""

import math
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    PositiveInt,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_validator,
)


class Auto(float):
    """`radio_start_s: auto`. It counts as 0 until a replay has found the time."""


def _number_or_auto(value: Any, as_number: ValidatorFunctionWrapHandler) -> float:
    is_auto = isinstance(value, Auto) or (isinstance(value, str) and value.strip().lower() == "auto")
    return Auto() if is_auto else as_number(value)


StartTime = Annotated[
    float,
    WrapValidator(_number_or_auto),
    PlainSerializer(lambda time_s: "auto" if isinstance(time_s, Auto) else time_s),
]


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Source(_Section):
    """One sensor's samples."""

    file: str | None = Field(default=None, description="A table or a log, from the recording's folder")
    topic: str | None = Field(default=None, description="Of a log: the topic or the message's name")
    instance: int | None = Field(default=None, ge=0, description="Where there are several such sensors")
    columns: dict[str, PositiveInt | str] = Field(
        default={}, description="Of a table: for each quantity, its heading or its number from 1"
    )
    units: dict[str, str] = Field(default={}, description="Of a table: for each quantity, its unit")

    def __hash__(self) -> int:
        return hash(self.model_dump_json())


class TruthSource(Source):
    """The true poses, which may be those of markers, in a frame whose z is not up."""

    up: Literal["x", "y", "z", "-x", "-y", "-z"] = Field(default="z", description="The truth's upward axis")
    imu_position_m: tuple[float, float, float] = Field(default=(0, 0, 0), description="In the markers' frame")
    imu_quat_xyzw: tuple[float, float, float, float] = Field(
        default=(0, 0, 0, 1), description="markers_R_imu"
    )
    time_offset_s: float = Field(default=0.0, description="Added to its times, to give the IMU's")
    positions_only: bool = Field(default=False, description="Ignore any attitudes that it has")

    __hash__ = Source.__hash__

    @field_validator("imu_quat_xyzw")
    @classmethod
    def _unit_length(cls, quat: tuple[float, ...]) -> tuple[float, ...]:
        if abs((norm := math.hypot(*quat)) - 1) > 0.01:
            raise ValueError(f"a quaternion must have length 1, not {norm:.3g}")
        return quat


class RangesSource(Source):
    """Ranges to anchors, or their differences."""

    time_offset_s: float = Field(default=0.0, description="Added to its times, to give the IMU's")

    __hash__ = Source.__hash__


class Sources(_Section):
    log: str | None = Field(default=None, description="A log or bag, for each sensor that has no table")
    imu: Source = Source()
    baro: Source = Source()
    rangefinder: Source = Source()
    anchors: Source = Source()
    ranges: RangesSource = RangesSource()
    tdoa: RangesSource = RangesSource()
    truth: TruthSource = TruthSource()
