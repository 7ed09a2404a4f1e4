"""Random faults of the kinds that happen in flight."""

import numpy as np

from marvel.rig import Rig
from marvel.simulation.scenario import Fault

_BEGINS_S = (12.0, 45.0)
# The range of each kind's length [s], and of its size in the unit that `Fault` gives it.
# A fault with no length is there all through the flight.
_KINDS = {
    "radio_gap": ((0.3, 8), None),
    "blocked": ((0.3, 8), None),
    "dead_tag": ((5, 40), None),
    "weak_tag": ((5, 40), (15, 30)),
    "dead_antenna": ((5, 40), None),
    "weak_antenna": ((5, 40), (15, 30)),
    "interference": ((5, 40), None),
    "gusts": ((5, 40), (0.3, 1)),
    "pressure_step": ((5, 40), (10, 40)),
    "stuck_barometer": ((3, 30), None),
    "table": ((1, 15), (0.3, 0.9)),
    "stuck_rangefinder": ((3, 30), None),
    "clipping": ((1, 10), (35, 50)),
    "vibration": ((3, 30), (0.5, 2)),
    "rotor_wash": (None, (2, 7)),
    "gyro_bias": (None, (3, 12)),
}
_NEED_RANGEFINDER = ("table", "stuck_rangefinder")
_EITHER_SIGN = ("pressure_step", "gyro_bias")


def draw_faults(rng: np.random.Generator, rig: Rig, rangefinder: bool) -> tuple[Fault, ...]:
    """One to three, of different kinds."""
    kinds = [kind for kind in _KINDS if rangefinder or kind not in _NEED_RANGEFINDER]
    return tuple(_fault(str(kind), rng, rig) for kind in rng.choice(kinds, rng.integers(1, 4), replace=False))


def _fault(kind: str, rng: np.random.Generator, rig: Rig) -> Fault:
    lengths_s, sizes = _KINDS[kind]
    fault: dict[str, object] = {"kind": kind}
    if lengths_s:
        fault |= {"start_s": rng.uniform(*_BEGINS_S), "duration_s": rng.uniform(*lengths_s)}
    if sizes:
        fault["size"] = rng.uniform(*sizes) * (rng.choice([-1, 1]) if kind in _EITHER_SIGN else 1)
    if kind.endswith("_tag"):
        fault["tag"] = int(rng.integers(len(rig.tags)))
    if kind.endswith("_antenna"):
        fault["antenna"] = int(rng.integers(len(rig.terminal.rx_antennas_m)))
    return Fault.model_validate(fault)
