"""Each method as a set of sensors and a start. Only the one that is asked for is imported."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from marvel.estimation.sensors.sensor import Sensor
from marvel.estimation.sensors.zero_velocity import ZeroVelocity
from marvel.estimation.start.start import Start
from marvel.estimation.suite import Suite
from marvel.rig import Rig

if TYPE_CHECKING:
    from marvel.estimation.paper.sensing import PoseSensing


@dataclass(frozen=True)
class Preset:
    """The first sensor is the radio that `start` begins from. The IMU and the heights are in every one."""

    sensors: dict[str, Callable[[str, Any, Suite], Sensor]]
    start: Start


def preset(method: str, rig: Rig, with_ranges: bool) -> Preset:
    if method == "ranges":
        return _ranges()
    chosen = paper(rig) if method == "paper" else _tight()
    if with_ranges:
        chosen.sensors["ranges"] = _joining_ranges
    return chosen


def paper(rig: Rig, sensing: "PoseSensing | None" = None) -> Preset:
    from marvel.estimation.paper.sensing import PoseSensing
    from marvel.estimation.paper.sensor import PaperSensor
    from marvel.estimation.paper.start import PaperStart

    sensing = sensing or PoseSensing(rig)
    return Preset({"paper": partial(PaperSensor, sensing=sensing)}, PaperStart(sensing))


def _tight() -> Preset:
    from marvel.estimation.sensors.backscatter.sensor import Backscatter
    from marvel.estimation.start.backscatter import BackscatterStart

    return Preset({"backscatter": Backscatter, "zero_velocity": ZeroVelocity}, BackscatterStart())


def _ranges() -> Preset:
    from marvel.estimation.sensors.ranges.sensor import RangesSensor
    from marvel.estimation.start.ranges import RangesStart

    return Preset({"ranges": RangesSensor, "zero_velocity": ZeroVelocity}, RangesStart())


def _joining_ranges(name: str, params: Any, suite: Suite) -> Sensor:
    from marvel.estimation.sensors.ranges.sensor import RangesSensor
    from marvel.estimation.start.ranges_join import RangesJoin

    sensor = RangesSensor(name, params, suite)
    sensor.find_frame = RangesJoin(suite.settings)
    return sensor
