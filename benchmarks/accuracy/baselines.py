"""Other systems' ways of sensing, each fused with the IMU by the paper's window."""

from dataclasses import replace
from functools import partial

import numpy as np

from marvel.estimation.estimator import Estimator
from marvel.estimation.paper.method import PaperMethod
from marvel.estimation.paper.sensing import Features, PoseSensing
from marvel.estimation.settings import Settings
from marvel.messages import Fix
from marvel.rig import Rig

_NO_YAW = np.full(2, np.nan)
_NEVER_LOST_M = 1e3  # these systems publish whatever they have


class Ulocate(PoseSensing):
    """Range and angle with the Doppler shift left in, and no yaw."""

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig, doppler_blind=True)

    def __call__(self, fix: Fix, imu_range_rate_m_s: float = np.nan) -> Features | None:
        features = super().__call__(fix)
        return features and replace(features, rotational_shift_rad_s=_NO_YAW)


class Wins(PoseSensing):
    """The super-resolution angle alone."""

    def __call__(self, fix: Fix, imu_range_rate_m_s: float = np.nan) -> Features | None:
        features = super().__call__(fix)
        return features and Features(fix.epoch_s, np.nan, features.angle_rad, _NO_YAW)


class Cwise(PoseSensing):
    """The angle alone, from the phase between neighbouring antennas, with no regard for multipath."""

    def __call__(self, fix: Fix, imu_range_rate_m_s: float = np.nan) -> Features | None:
        assert fix.chirps is not None
        values, antennas_m = fix.chirps.values, self._rig.rx_antennas_m
        step_rad = np.angle(np.sum(np.exp(1j * np.angle(values[..., 1:] * values[..., :-1].conj()))))
        sine = step_rad * self._rig.wavelength_m / (2 * np.pi * (antennas_m[1, 1] - antennas_m[0, 1]))
        return Features(fix.epoch_s, np.nan, float(np.arcsin(np.clip(sine, -1, 1))), _NO_YAW)


_BASELINES = {"ulocate": Ulocate, "wins": Wins, "cwise": Cwise}
METHODS = ("tight", "paper", *_BASELINES)


def build_estimator(method: str, rig: Rig, window: int) -> Estimator:
    if method not in _BASELINES:
        return Estimator(rig, Settings.model_validate({"method": method, "window": window}))
    settings = Settings(method="paper", window=window, lost_sigma_m=_NEVER_LOST_M)
    return Estimator(rig, settings, partial(PaperMethod, sensing=_BASELINES[method](rig)))
