"""What to simulate: the scene, the flight, the sensors and the faults."""

from pathlib import Path
from typing import Literal, Self, get_args

import numpy as np
from pydantic import Field, model_validator

from marvel.errors import InputError
from marvel.rig import Placement, Rig, Section
from marvel.simulation.radio_model import RadioModel

SceneName = Literal["open_field", "three_walls", "free_space", "yard", "house"]
MotionName = Literal["eight", "circle", "square", "hover", "still", "rail", "turntable"]
RadioFaultKind = Literal[
    "radio_gap",
    "blocked",
    "dead_tag",
    "weak_tag",
    "separate_clocks",
    "wandering_clock",
    "dead_antenna",
    "weak_antenna",
    "drifting_antenna",
    "interference",
    "swapped_cables",
    "phase_error",
]
SensorFaultKind = Literal[
    "rotor_wash",
    "ground_effect",
    "gusts",
    "pressure_step",
    "stuck_barometer",
    "table",
    "stuck_rangefinder",
    "clipping",
    "vibration",
    "gyro_bias",
]
FaultKind = Literal[RadioFaultKind, SensorFaultKind]

MAX_CLOCK_PPM = 20.0
MAX_TIME_OFFSET_S = 0.02
SHAPES = ("eight", "circle", "square")
_DEFAULT_DURATION_S = 60.0
_SHORTEST_FROM_GROUND_S = 15.0
_DEFAULT_SIZES = {
    "weak_tag": 25.0,
    "separate_clocks": 20.0,
    "wandering_clock": 0.2,
    "weak_antenna": 25.0,
    "drifting_antenna": 0.1,
    "rotor_wash": 7.0,
    "ground_effect": 2.4,
    "gusts": 0.3,
    "pressure_step": 23.4,
    "table": 0.75,
    "clipping": 45.0,
    "vibration": 1.0,
    "gyro_bias": 12.0,
}


class Fault(Section):
    """Something that goes wrong with the radio or a sensor. Tags, antennas and channels count from 0."""

    kind: FaultKind
    start_s: float = Field(default=0.0, ge=0, description="From radio sample 0")
    duration_s: float | None = Field(default=None, gt=0, description="To the end, if not given")
    tag: int = Field(default=0, ge=0, description="Of dead_tag and weak_tag")
    antenna: int = Field(default=0, ge=0, description="Of the faults of one antenna, and of swapped_cables")
    other_antenna: int = Field(default=1, ge=0, description="Of swapped_cables")
    channel: int | None = Field(default=None, ge=0, description="Of phase_error; every channel, if not given")
    phase_deg: float = Field(default=90.0, description="Of phase_error")
    size: float | None = Field(
        default=None,
        ge=-1000,
        le=1000,
        description="In m for rotor_wash, ground_effect, gusts and table; Pa for pressure_step;"
        " m/s^2 for clipping and vibration; deg/s for gyro_bias; dB for weak_tag and weak_antenna;"
        " ppm for separate_clocks and drifting_antenna; ppm per root second for wandering_clock",
    )
    ramp_s: float = Field(default=3.0, ge=0, description="Of pressure_step")

    @model_validator(mode="after")
    def _size_applies(self) -> Self:
        if self.size is not None and self.kind not in _DEFAULT_SIZES:
            raise ValueError(f"a {self.kind} fault has no size: leave it out")
        if self.kind == "vibration" and self.size_or_default < 0:
            raise ValueError("the size of vibration is an rms: make it 0 or more")
        if self.kind.startswith("weak_") and self.size_or_default < 0:
            raise ValueError(f"the size of {self.kind} is a loss in dB: make it 0 or more")
        return self

    @property
    def of_radio(self) -> bool:
        return self.kind in get_args(RadioFaultKind)

    @property
    def size_or_default(self) -> float:
        return _DEFAULT_SIZES.get(self.kind, 0.0) if self.size is None else self.size

    @property
    def end_s(self) -> float:
        return self.start_s + (self.duration_s or np.inf)

    def active(self, elapsed_s: float) -> bool:
        return self.start_s <= elapsed_s < self.end_s

    def during(self, elapsed_s: np.ndarray) -> np.ndarray:
        """`active`, for many times."""
        return (elapsed_s >= self.start_s) & (elapsed_s < self.end_s)


class Scenario(Section):
    """One simulated run. Whatever is left as None is drawn from the seed."""

    seed: int = Field(default=0, ge=0)
    scene: SceneName = "open_field"
    reflections_spread: bool = Field(default=True, description="A longer path is weaker; false is harsher")
    motion: MotionName = "eight"
    flight: Path | None = Field(
        default=None, description="Folder of a real flight to follow in place of `motion`"
    )
    flight_start_s: float = Field(default=0.0, ge=0, description="Skip this much of the real flight")
    real_heights: bool = Field(default=False, description="Keep the flight's own barometer and rangefinder")
    from_ground: bool = Field(default=False, description="Stand on the ground, take off, and land at the end")
    duration_s: float | None = Field(default=None, gt=0, le=1e6, description="60 s, or all of a real flight")
    handheld_s: float = Field(default=10.0, ge=0, description="Hand-held motion before `motion` begins")
    distance_m: float = Field(
        default=20.0, ge=1, le=200, description="From the terminal to the path's centre"
    )
    bearing_deg: float | None = Field(
        default=None, ge=-180, le=180, description="Of the path's centre; left is +"
    )
    heading_deg: float | None = Field(default=None, description="Of the path and the vehicle")
    size_m: float = Field(
        default=4.0, ge=0.1, description="Half the path's length; at most 0.4 of the distance"
    )
    speed_m_s: float = Field(default=2.0, gt=0, le=10, description="Top speed, lowered where turns are tight")
    turn_rate_rad_s: float = Field(default=0.5, ge=-10, le=10, description="Of the turntable")
    imu_rate_hz: float = Field(default=100.0, ge=50, le=2000)
    vibration: float = Field(default=1.0, ge=0, le=100, description="Scale of the rotors' vibration")
    barometer: bool = True
    rangefinder: bool | None = Field(default=None, description="If not given, only a real one that is kept")
    extrinsic: Placement | None = Field(default=None, description="imu_T_tags")
    time_offset_s: float | None = Field(default=None, ge=-MAX_TIME_OFFSET_S, le=MAX_TIME_OFFSET_S)
    tag_clock_ppm: float | None = Field(default=None, ge=-500, le=500, description="Within 20 if not given")
    radio: RadioModel = Field(default=RadioModel(), description="Its departures from the ideal, or `ideal`")
    faults: tuple[Fault, ...] = ()

    @model_validator(mode="after")
    def _swaps_two_cables(self) -> Self:
        if any(f.kind == "swapped_cables" and f.antenna == f.other_antenna for f in self.faults):
            raise ValueError("swapped_cables needs two different antennas: set antenna and other_antenna")
        return self

    @property
    def scripted_s(self) -> float:
        """How long a run lasts that follows no real flight."""
        return self.duration_s or _DEFAULT_DURATION_S

    @property
    def flies(self) -> bool:
        return self.motion in (*SHAPES, "hover")

    @property
    def has_rangefinder(self) -> bool:
        if self.rangefinder is None and self.real_heights and self.flight:
            return (self.flight / "rangefinder.csv").is_file()
        return bool(self.rangefinder)

    def check(self, rig: Rig) -> None:
        """Refuse a flight that cannot be made, or a fault in a part that the vehicle or the rig lacks."""
        self._check_real_flight()
        self._check_from_ground()
        kinds = {fault.kind for fault in self.faults}
        if not self.has_rangefinder and (idle := kinds & {"table", "stuck_rangefinder"}):
            raise InputError(f"the {min(idle)} fault needs a rangefinder: set `rangefinder: true`")
        antennas = len(rig.terminal.rx_antennas_m)
        counts = {
            "tag": len(rig.tags),
            "antenna": antennas,
            "other_antenna": antennas,
            "channel": len(rig.hopping.channels_hz),
        }
        for fault in self.faults:
            for part, count in counts.items():
                if (getattr(fault, part) or 0) >= count:
                    raise InputError(f"the {fault.kind} fault's {part} must be from 0 to {count - 1}")

    def _check_real_flight(self) -> None:
        if not self.flight:
            if self.real_heights:
                raise InputError(
                    "real_heights keeps the sensors of a real flight: name its folder as `flight`"
                )
            if self.flight_start_s:
                raise InputError("flight_start_s skips part of a real flight: name its folder as `flight`")
            return
        for name in ("imu.csv", "truth.csv"):
            if not (self.flight / name).is_file():
                raise InputError(
                    f"{self.flight} has no {name}: give the folder of a flight in EuRoC's layout"
                )
        for sensor, name in (("barometer", "baro.csv"), ("rangefinder", "rangefinder.csv")):
            if self.real_heights and getattr(self, sensor) and not (self.flight / name).is_file():
                raise InputError(
                    f"{self.flight} has no {name} to keep: set `{sensor}: false` (--no-{sensor}),"
                    " or leave real_heights out to have it synthesised"
                )

    def _check_from_ground(self) -> None:
        if not self.from_ground:
            return
        if self.flight or not self.flies:
            raise InputError("from_ground needs a motion that flies: eight, circle, square or hover")
        if self.scripted_s < (least_s := self.handheld_s + _SHORTEST_FROM_GROUND_S):
            raise InputError(
                f"from_ground needs time to take off and land: make the run {least_s:g} s or more"
            )
