"""The scenes, rigs and radios that the receiver is measured on."""

from marvel.simulation.scenario import Scenario

FLIGHT_S = 30.0
_EIGHT = Scenario(duration_s=FLIGHT_S)
_SQUARE = Scenario(duration_s=FLIGHT_S, motion="square", distance_m=12, size_m=2.5)
SCENES = {
    "open, 20 m": _EIGHT,
    "open, 45 m": _EIGHT.model_copy(update={"distance_m": 45.0}),
    "three walls": _SQUARE.model_copy(update={"scene": "three_walls"}),
    "yard": _EIGHT.model_copy(update={"scene": "yard"}),
    "house": _SQUARE.model_copy(update={"scene": "house"}),
}
