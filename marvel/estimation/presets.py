"""Each method as a set of sensors, and a way to begin. Only the one that is asked for is imported."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from marvel.estimation.sensors.sensor import Context, Sensor
from marvel.estimation.sensors.zero_velocity import ZeroVelocity
from marvel.estimation.start.priors import Proposal, propose
from marvel.rig import Rig

if TYPE_CHECKING:
    from marvel.estimation.paper.sensing import PoseSensing

_Maker = Callable[[str, Any, Context], Sensor]


@dataclass(frozen=True)
class Preset:
    """The first sensor is the method's radio. The IMU and the heights are in every preset."""

    sensors: dict[str, _Maker]
    propose: Proposal = propose


def preset(method: str, rig: Rig, with_ranges: bool) -> Preset:
    if method == "ranges":
        return Preset({"ranges": _ranges(leads=True), "zero_velocity": ZeroVelocity})
    chosen = paper(rig) if method == "paper" else _tight()
    if with_ranges:
        chosen.sensors["ranges"] = _ranges(leads=False)
    return chosen


def paper(rig: Rig, sensing: "PoseSensing | None" = None) -> Preset:
    from marvel.estimation.paper.sensing import PoseSensing
    from marvel.estimation.paper.sensor import PaperSensor
    from marvel.estimation.paper.start import PaperStart

    sensing = sensing or PoseSensing(rig)
    return Preset({"paper": partial(PaperSensor, sensing=sensing)}, PaperStart(sensing))


def _tight() -> Preset:
    from marvel.estimation.sensors.backscatter.sensor import Backscatter

    return Preset({"backscatter": Backscatter, "zero_velocity": ZeroVelocity})


def _ranges(leads: bool) -> _Maker:
    from marvel.estimation.sensors.ranges.sensor import RangesSensor, Survey

    return partial(RangesSensor, survey=Survey() if leads else None)
