"""The error of one sweep alone, on the rail and the turntable. Nothing is calibrated or aligned."""

from dataclasses import replace

import numpy as np

from benchmarks.accuracy.cases import Case
from benchmarks.accuracy.samples import synthesise
from marvel.estimation.paper.sensing import Features, PoseSensing, relative_yaw_rad
from marvel.messages import Fix
from marvel.simulation.simulation import Simulation

_SETTLING_S = 3.0  # the rail and the turntable are gathering speed
_STEADY_M_S2 = 2.0  # beyond this the carriage is turning back at an end of the rail


def judge_fixes(method: str, case: Case, seed: int) -> dict[str, float]:
    samples, scenario = synthesise(case.samples, seed), case.settings
    simulation, fixes = samples.simulation, samples.fixes
    sensing = PoseSensing(simulation.rig, doppler_blind=method == "ulocate")
    sensed = [sensing(_for_method(fix, method)) for fix in fixes if _is_steady(simulation, fix)]
    features: list[Features] = [each for each in sensed if each]
    if not features:
        return {}

    times_s = np.array([each.epoch_s for each in features]) + simulation.radio.channel.time_offset_s
    true_m, rotation = simulation.motion(times_s)
    angle_rad = np.array([each.angle_rad for each in features])
    measured_m = np.array([each.range_m for each in features]) * np.exp(1j * angle_rad)
    figures = {"position_m": float(np.abs(measured_m - (true_m[:, 0] + 1j * true_m[:, 1])).mean())}
    if scenario.motion == "turntable":
        yaw_rad = [
            relative_yaw_rad(each.rotational_shift_rad_s, scenario.turn_rate_rad_s) for each in features
        ]
        error = np.exp(1j * (angle_rad + yaw_rad)) / (rotation[:, 0, 0] + 1j * rotation[:, 1, 0])
        figures["yaw_deg"] = float(np.nanmean(np.abs(np.angle(error, deg=True))))
    return figures


def _is_steady(simulation: Simulation, fix: Fix) -> bool:
    step_s = simulation.rig.sweep_s / 2
    times_s = fix.epoch_s + simulation.radio.channel.time_offset_s + step_s * np.arange(-1, 2)
    accel_m_s2 = np.linalg.norm(np.diff(simulation.motion(times_s).position_m, 2, axis=0)) / step_s**2
    return bool(fix.epoch_s > _SETTLING_S and accel_m_s2 < _STEADY_M_S2)


def _for_method(fix: Fix, method: str) -> Fix:
    """Without the chirp values, pose sensing averages the tight method's own ranges and angles."""
    return replace(fix, chirps=None) if method == "tight" else fix
