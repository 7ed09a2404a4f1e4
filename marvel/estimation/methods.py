"""The methods, by the names that the settings give them. Only the one that is asked for is imported."""

from importlib import import_module

from marvel.estimation.sensors import Sensors
from marvel.estimation.settings import Settings
from marvel.estimation.tracker import Method
from marvel.rig import Rig

_CLASSES = {"tight": "TightMethod", "paper": "PaperMethod", "ranges": "RangesMethod"}


def make_method(rig: Rig, sensors: Sensors, settings: Settings) -> Method:
    module = import_module(f"marvel.estimation.{settings.method}.method")
    return getattr(module, _CLASSES[settings.method])(rig, sensors, settings)
