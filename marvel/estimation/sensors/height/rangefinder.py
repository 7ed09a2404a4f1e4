"""The rangefinder: the height over a ground that is nearly flat, along the airframe's -z axis."""

import numpy as np

from marvel.estimation.parameters import RangefinderParameters
from marvel.estimation.sensors.height.source import HeightSource, Reading
from marvel.estimation.step import Step

_CREEP_M_S = 0.01  # so that the ground is never quite fixed


class Rangefinder(HeightSource):
    params: RangefinderParameters
    noise_parameter = "noise_scale"

    def setup(self) -> None:
        super().setup()
        self.series = self.suite.onboard.ground_distances_m
        self._ground = self.declare("ground_m", 1.0, lasting=True)
        self.offsets = [self._ground.start]

    def read(self, step: Step, times_s: np.ndarray, samples_m: np.ndarray) -> Reading | None:
        mount, params = self.suite.mount(step.before), self.params
        cos_tilt, lever_m = step.carried.rotation[2] @ mount.imu_T_tags[:3, 2:]
        unknown = mount.sigma_rad > params.max_mount_sigma_rad
        if unknown or cos_tilt < np.cos(np.radians(params.max_tilt_deg)):
            return None
        # The median, of an odd number: a mean across a table's edge would make two steps of one.
        first = 1 - len(times_s) % 2
        times_s, samples_m = times_s[first:], np.sort(samples_m[first:])
        sigma_m = params.noise_scale * self.averaged(
            self.suite.rig.rangefinder.noise_m or params.noise_m, step, len(times_s)
        )
        middle = len(times_s) // 2
        return Reading(step.t_s - times_s[middle], cos_tilt * samples_m[middle] - lever_m, sigma_m)

    def unevenness_m2(self, step: Step) -> float:
        """The variance that flat ground gains over the step."""
        moved_m = np.hypot(*(step.carried.position_m - step.before.point.position_m)[:2])
        return self.params.ground_m_sqrt_m**2 * (moved_m + _CREEP_M_S * step.dt_s)

    def allow(self, step: Step, variance_m2: float) -> None:
        step.noise[self._ground, self._ground] += variance_m2
