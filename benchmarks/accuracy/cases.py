"""The flights and bench tests that the experiments share."""

import json
import os
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from marvel.cli.shipped import CONFIGS
from marvel.graph.spec.validation import load_model
from marvel.rig import Imu, Rig
from marvel.simulation.scenario import Scenario

# With no vibration, the rig states the noise that a data sheet would.
_DAMPED_IMU = Imu(gyro_noise_rad_s_sqrt_hz=2e-4, accel_noise_m_s2_sqrt_hz=2e-3, accel_walk_m_s3_sqrt_hz=1e-3)


@dataclass(frozen=True)
class Case:
    """All of a run but its method and its seed."""

    settings: Scenario
    rig_name: str = "default"
    manual_start: bool = False
    dead_s: float = 0.0  # for which the estimator is dead, halfway through
    single_fixes: bool = False  # judge each sweep alone, with no estimator

    @property
    def name(self) -> str:
        """What differs from the defaults, so that a new setting does not orphan the kept runs."""
        own = {f.name: getattr(self, f.name) for f in fields(self)[1:] if getattr(self, f.name) != f.default}
        return json.dumps(self.settings.model_dump(mode="json", exclude_defaults=True) | own, sort_keys=True)

    @property
    def samples(self) -> "Case":
        """Cases for which this is equal are run on the same samples."""
        return replace(self, manual_start=False, dead_s=0.0)

    def but(self, **settings: Any) -> "Case":
        return replace(self, settings=Scenario(**self.settings.model_dump() | settings))

    def rig(self) -> Rig:
        rig = load_model(CONFIGS / "rigs" / f"{self.rig_name}.yaml", Rig)
        return rig if self.settings.vibration else rig.model_copy(update={"imu": _DAMPED_IMU})

    def scenario(self, seed: int) -> Scenario:
        return self.but(seed=seed).settings

    def following(self, flight: str) -> "Case":
        """The same scene along a real flight. Its folder is relative to MARVEL_DATA."""
        return self.but(flight=Path("euroc") / flight)


def data_folder() -> Path:
    return Path(os.environ.get("MARVEL_DATA", "data"))


EIGHT = Case(Scenario(motion="eight", distance_m=20))
CIRCLE = EIGHT.but(motion="circle")
WALLS = Case(Scenario(scene="three_walls", motion="square", distance_m=12, size_m=2.5))
YARD = EIGHT.but(scene="yard")
RAIL = Case(Scenario(motion="rail", handheld_s=0, duration_s=13, speed_m_s=3, size_m=2), single_fixes=True)
TURNTABLE = RAIL.but(motion="turntable")


def manual(case: Case) -> Case:
    return replace(case, manual_start=True)


def rotor_wash(flight: str, rangefinder: bool) -> Case:
    """A real quadrotor with its own barometer and laser, in the open field at 20 m."""
    case = EIGHT.but(flight=Path("rotor-wash") / flight, real_heights=True, rangefinder=rangefinder)
    return case if flight == "carried" else manual(case)
