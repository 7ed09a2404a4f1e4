"""The rangefinder: the height over a ground that is nearly flat, along the airframe's -z axis."""

import math

import numpy as np

from marvel.estimation.parameters import RangefinderParameters
from marvel.estimation.sensors.height.source import HeightSource, Reading
from marvel.estimation.step import Step

_CREEP_M_S = 0.01  # so that the ground is never quite fixed
# Until the mounting is known better, the airframe's z axis is taken to be the mean thrust of so long.
_THRUST_SIGMA_RAD, _THRUST_SPAN_S = 0.15, 8.0


class Rangefinder(HeightSource):
    params: RangefinderParameters

    def setup(self) -> None:
        super().setup()
        self.series = self.context.onboard.ground_distances_m
        self.offset = self.declare("ground_m", 1.0, lasting=True, parameters=("ground_m_sqrt_m",))
        self.jumps = [self.declare_jump("step", self.offset, self.params.step_m, self.params.steps_per_s)]

    @property
    def unseen_m2_s(self) -> float:
        """The variance that the ground gains in a time when nothing watches it."""
        return self.params.steps_per_s * self.params.step_m**2

    def read(self, step: Step, times_s: np.ndarray, samples_m: np.ndarray) -> Reading | None:
        axis, axis_sigma_rad = self._axis(step.t_s)
        cos_tilt = float(step.carried.rotation[2] @ axis)
        if cos_tilt < math.cos(math.radians(self.params.max_tilt_deg)):
            return None
        # The median, of an odd number: a mean across a table's edge would make two steps of one.
        first = 1 - len(times_s) % 2
        times_s, samples_m = times_s[first:], np.sort(samples_m[first:])
        middle = len(times_s) // 2
        noise_m = self.averaged(
            self.context.rig.rangefinder.noise_m or self.params.noise_m, step, len(times_s)
        )
        tilt_error = axis_sigma_rad * (max(1 - cos_tilt**2, 0) ** 0.5 + axis_sigma_rad / 2)
        sigma_m = math.hypot(noise_m, samples_m[middle] * tilt_error)
        return Reading(step.t_s - times_s[middle], cos_tilt * samples_m[middle], sigma_m)

    def add_to_row(self, row: np.ndarray, step: Step) -> None:
        row[self.context.lever] = step.carried.rotation[2]

    def predict(self, step: Step, observation: None) -> None:
        moved_m = math.hypot(*(step.carried.position_m - step.before.point.position_m)[:2].tolist())
        unevenness = self.params.ground_m_sqrt_m * self.level("ground_m_sqrt_m")
        step.noise[self.offset, self.offset] += unevenness**2 * (moved_m + _CREEP_M_S * step.dt_s)
        super().predict(step, observation)

    def _axis(self, t_s: float) -> tuple[np.ndarray, float]:
        """The airframe's z axis in the IMU's frame, and how well it is known."""
        mount = self.context.mount
        if mount and mount.sigma_rad < _THRUST_SIGMA_RAD:
            return mount.imu_T_tags[:3, 2], mount.sigma_rad
        force = self.context.onboard.imu.mean_force(t_s - _THRUST_SPAN_S, t_s)
        return force / (np.linalg.norm(force) + 1e-9), _THRUST_SIGMA_RAD
