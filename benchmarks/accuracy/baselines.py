"""Other systems, each by what it measures."""

from dataclasses import replace

import numpy as np

from marvel.estimation import presets
from marvel.estimation.estimator import Estimator
from marvel.estimation.paper.sensing import Features, PoseSensing
from marvel.estimation.settings import Settings
from marvel.messages import Fix
from marvel.rig import Rig

WIFI = ("wins", "cwise")
METHODS = ("tight", "smooth", "paper", "ulocate", *WIFI)
# These systems publish whatever they have.
NEVER_LOST = {"lost_sigma_m": 1e3, "status": {"lost_sigma_deg": 1e3, "tracking_deg": 1e3}}


class Ulocate(PoseSensing):
    """Range and angle with the Doppler shift left in, and no yaw."""

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig, doppler_blind=True)

    def __call__(self, fix: Fix, imu_range_rate_m_s: float = np.nan) -> Features | None:
        features = super().__call__(fix)
        return features and replace(features, rotational_shift_rad_s=np.full(2, np.nan))


def build_estimator(method: str, rig: Rig, **settings: object) -> Estimator:
    if method == "ulocate":
        chosen = Settings.model_validate({"method": "paper", **settings, **NEVER_LOST})
        return Estimator(rig, chosen, preset=presets.paper(rig, Ulocate(rig)))
    chosen = Settings.model_validate({"method": "paper" if method == "paper" else "tight", **settings})
    return Estimator(rig, chosen, keep_all=method == "smooth")
