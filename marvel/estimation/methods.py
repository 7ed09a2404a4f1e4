"""The methods, by the names that the settings give them."""

from marvel.estimation.sensors import Sensors
from marvel.estimation.settings import Settings
from marvel.estimation.tight.method import TightMethod
from marvel.estimation.tracker import Method
from marvel.rig import Rig


def make_method(rig: Rig, sensors: Sensors, settings: Settings) -> Method:
    return {"tight": TightMethod}[settings.method](rig, sensors, settings)
