"""What to simulate: the scene, the flight, the sensors and the faults."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from marvel.errors import InputError
from marvel.rig import Placement, Rig, Section

SceneName = Literal["open_field", "three_walls", "free_space"]
MotionName = Literal["eight", "circle", "square", "hover", "still", "rail", "turntable"]
FaultKind = Literal[
    "radio_gap", "blocked", "dead_tag", "dead_antenna", "interference", "swapped_cables", "phase_error"
]

MAX_CLOCK_PPM = 20.0
MAX_TIME_OFFSET_S = 0.02


class Fault(Section):
    """Something that goes wrong with the radio. Tags, antennas and channels count from 0."""

    kind: FaultKind
    start_s: float = Field(default=0.0, ge=0, description="From radio sample 0")
    duration_s: float | None = Field(default=None, gt=0, description="To the end, if not given")
    tag: int = Field(default=0, ge=0, description="Of dead_tag")
    antenna: int = Field(default=0, ge=0, description="Of dead_antenna, swapped_cables and phase_error")
    other_antenna: int = Field(default=1, ge=0, description="Of swapped_cables")
    channel: int | None = Field(default=None, ge=0, description="Of phase_error; every channel, if not given")
    phase_deg: float = Field(default=90.0, description="Of phase_error")

    def active(self, elapsed_s: float) -> bool:
        over = self.duration_s is not None and elapsed_s >= self.start_s + self.duration_s
        return elapsed_s >= self.start_s and not over


class Scenario(Section):
    """One simulated run. Whatever is left as None is drawn from the seed."""

    seed: int = Field(default=0, ge=0)
    scene: SceneName = "open_field"
    reflections_spread: bool = Field(default=True, description="A longer path is weaker; false is harsher")
    motion: MotionName = "eight"
    flight: Path | None = Field(
        default=None, description="Folder of a real flight to follow in place of `motion`"
    )
    duration_s: float | None = Field(default=None, gt=0, le=1e6, description="60 s, or all of a real flight")
    handheld_s: float = Field(default=10.0, ge=0, description="Hand-held motion before `motion` begins")
    distance_m: float = Field(
        default=20.0, ge=1, le=200, description="From the terminal to the path's centre"
    )
    bearing_deg: float | None = Field(
        default=None, ge=-80, le=80, description="Of the path's centre; left is +"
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
    rangefinder: bool = False
    extrinsic: Placement | None = Field(default=None, description="imu_T_tags")
    time_offset_s: float | None = Field(default=None, ge=-MAX_TIME_OFFSET_S, le=MAX_TIME_OFFSET_S)
    tag_clock_ppm: float | None = Field(default=None, ge=-MAX_CLOCK_PPM, le=MAX_CLOCK_PPM)
    faults: tuple[Fault, ...] = ()

    @model_validator(mode="after")
    def _swaps_two_cables(self) -> Self:
        if any(f.kind == "swapped_cables" and f.antenna == f.other_antenna for f in self.faults):
            raise ValueError("swapped_cables needs two different antennas: set antenna and other_antenna")
        return self

    def check(self, rig: Rig) -> None:
        """Refuse a flight that is not there, or a fault in a part that the rig lacks."""
        for name in ("imu.csv", "truth.csv"):
            if self.flight and not (self.flight / name).is_file():
                raise InputError(
                    f"{self.flight} has no {name}: give the folder of a flight in EuRoC's layout"
                )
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
