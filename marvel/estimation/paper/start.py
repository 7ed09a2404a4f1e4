"""Starting the paper's method: by its two linear systems, or from a pose measured by hand."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from marvel.estimation.paper.extrinsic import LEVEL_SIGMA_RAD, extrinsic_rotation
from marvel.estimation.paper.linear_start import LinearStart, linear_start
from marvel.estimation.paper.sensing import Features, PoseSensing
from marvel.estimation.paper.sensor import PaperSensor
from marvel.estimation.start.priors import Fresh, is_surveyed
from marvel.estimation.state import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, INERTIAL, POSITION, VELOCITY, Belief
from marvel.estimation.suite import Suite
from marvel.estimation.timeline import Event
from marvel.messages import ImuBatch

MIN_SPAN_S, MAX_FIX_GAP_S, MIN_FIXES = 6.0, 1.0, 20
MAX_HEADING_SIGMA_RAD, MAX_EXTRINSIC_SIGMA_RAD = np.radians(15.0), np.radians(15.0)
# The window takes in the same sweeps again, so the linear answer is only a loose prior.
HEADING_SIGMA_RAD = 0.5
# Only their difference is measured. Height is the barometer's, so all its doubt is the terminal's.
POSITION_SIGMA_M, TERMINAL_SIGMA_M = (0.8, 0.8, 0.01), (0.2, 0.2, 1.5)
# A surveyed start is exact, so the terminal must take up the static errors of range and angle.
MANUAL_TERMINAL_SIGMA_M = 0.7
FIX_INFLATION, LEAST_FIX_SIGMA_M, UNMEASURED_HEIGHT_SIGMA_M = 2.0, 0.4, 2.0
MANUAL_SIGMA_M, MANUAL_SIGMA_RAD = 0.01, 0.02
# The unknowns of a start: the inertial states, and then the sensor's.
TERMINAL, LEVER, TURN = (slice(n, n + 3) for n in range(INERTIAL, INERTIAL + 9, 3))
NEEDS_MOTION = "too little motion to find the heading: move the vehicle sideways and to and fro"


class PaperStart:
    def __init__(self, sensing: PoseSensing) -> None:
        self._sensing = sensing
        self._sensed: dict[float, Features | None] = {}

    def __call__(
        self, fresh: Fresh, events: Sequence[Event], now_s: float, back_s: float
    ) -> list[tuple[Suite, Belief]] | str:
        self._suite, self._lasting = fresh()
        self._rig = self._suite.rig
        found = self._first_belief([event for event in events if event.sensor == "paper"], now_s)
        return found if isinstance(found, str) else [(self._suite, found)]

    def _first_belief(self, events: list[Event], now_s: float) -> Belief | str:
        suite, rig = self._suite, self._rig
        if rig.start and rig.extrinsic and is_surveyed(suite, now_s):
            suite.context.is_surveyed = True
            vector, sigma = self._prior()
            vector[POSITION], vector[VELOCITY] = rig.start.position_m, rig.start.velocity_m_s
            sigma[ATTITUDE], sigma[VELOCITY] = MANUAL_SIGMA_RAD, 0.05
            sigma[POSITION], sigma[TERMINAL] = MANUAL_SIGMA_M, MANUAL_TERMINAL_SIGMA_M
            rotations = (Rotation.from_quat(given.quat_xyzw) for given in (rig.start, rig.extrinsic))
            return self._belief(rig.radio_start_s, vector, sigma, *rotations)

        self._sensed = {t_s: self._sensed.get(t_s) or self._sensing(fix) for t_s, _, fix in events}
        features = [each for each in self._sensed.values() if each and np.isfinite(each.range_m)]
        gaps = np.flatnonzero(
            np.diff([*(each.epoch_s for each in features), events[-1].t_s if events else 0]) > MAX_FIX_GAP_S
        )
        features = features[gaps[-1] + 1 :] if len(gaps) else features
        if len(features) < MIN_FIXES or features[-1].epoch_s - features[0].epoch_s < MIN_SPAN_S:
            return f"too few radio fixes: {MIN_SPAN_S:g} s without a gap are needed"
        return self._online(features)

    def _online(self, features: list[Features]) -> Belief | str:
        times_s = np.array([each.epoch_s for each in features])
        imu_times_s, rows = self._suite.imu.samples.bracket(times_s[0], times_s[-1])
        imu = ImuBatch(times_s[-1], imu_times_s, rows[:, :3], rows[:, 3:])
        tags_m, sigmas_m = self._locate(features, times_s)
        drift_density = self._rig.imu.accel_noise_m_s2_sqrt_hz
        fit = linear_start(imu, times_s, tags_m, sigmas_m, drift_density)
        if not fit.heading_sigma_rad < MAX_HEADING_SIGMA_RAD:
            return NEEDS_MOTION
        if linear_start(imu, times_s, tags_m * [1, -1, 1], sigmas_m, drift_density).cost < fit.cost:
            return "the radio's path looks like a mirror image of the IMU's: check the order of the antennas"

        vector, sigma = self._prior()
        vector[POSITION], vector[VELOCITY] = fit.position_m[0], fit.velocity_m_s[0]
        vector[GYRO_BIAS], vector[ACCEL_BIAS] = fit.gyro_bias_rad_s, fit.accel_bias_m_s2
        if self._rig.extrinsic:
            imu_R_tags = Rotation.from_quat(self._rig.extrinsic.quat_xyzw)
        else:
            imu_R_tags, yaw_sigma_rad = self._extrinsic(features, fit)
            if not yaw_sigma_rad < MAX_EXTRINSIC_SIGMA_RAD:
                return "too little rotation to find the extrinsic: turn the vehicle to and fro"
            vector[LEVER] = fit.lever_m
        return self._belief(times_s[0], vector, sigma, fit.rotation[0], imu_R_tags)

    def _locate(self, features: list[Features], times_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The tags' positions in the terminal's frame, level with it on average, and their noise."""
        places_m = np.array([each.range_m * np.exp(1j * each.angle_rad) for each in features])
        scatter_m = np.median(np.abs(np.diff(places_m, 2))) / 3
        sigma_m = max(FIX_INFLATION * float(scatter_m), LEAST_FIX_SIGMA_M)
        baro_s, altitudes_m = self._suite.context.onboard.altitudes_m.within(times_s[0], times_s[-1])
        if len(baro_s) < MIN_SPAN_S:
            height_m, height_sigma_m = np.zeros_like(times_s), UNMEASURED_HEIGHT_SIGMA_M
        else:
            height_m = np.interp(times_s, baro_s, altitudes_m[:, 0] - altitudes_m.mean())
            height_sigma_m = self._suite.settings.barometer.noise_m
        return np.c_[places_m.real, places_m.imag, height_m], np.array([sigma_m, sigma_m, height_sigma_m])

    def _extrinsic(self, features: list[Features], fit: LinearStart) -> tuple[Rotation, float]:
        imu_R_terminal, half_sweep_s = fit.rotation.inv(), self._rig.sweep_s / 2
        gyro_rad_s = np.array([self._suite.imu.mean_gyro(each.epoch_s, half_sweep_s) for each in features])
        sight = imu_R_terminal.apply(fit.position_m / np.linalg.norm(fit.position_m, axis=1, keepdims=True))
        shifts_rad_s = np.array([each.rotational_shift_rad_s for each in features])
        heard = np.isfinite(shifts_rad_s).all(axis=1)
        up = imu_R_terminal.apply([0.0, 0.0, 1.0]).mean(axis=0)
        predicted_rad_s = np.cross(sight, gyro_rad_s - fit.gyro_bias_rad_s)
        return extrinsic_rotation(predicted_rad_s[heard], shifts_rad_s[heard], up / np.linalg.norm(up))

    def _prior(self) -> tuple[np.ndarray, np.ndarray]:
        """Means and standard deviations for an online start."""
        vector, sigma = np.zeros(TURN.stop), np.zeros(TURN.stop)
        sigma[ATTITUDE], sigma[POSITION], sigma[VELOCITY] = (
            (0.05, 0.05, HEADING_SIGMA_RAD),
            POSITION_SIGMA_M,
            0.5,
        )
        sigma[ACCEL_BIAS], sigma[GYRO_BIAS], sigma[TERMINAL] = 0.15, 0.05, TERMINAL_SIGMA_M
        sigma[LEVER], sigma[TURN] = 0.1, (LEVEL_SIGMA_RAD, LEVEL_SIGMA_RAD, HEADING_SIGMA_RAD)
        if self._rig.extrinsic:
            vector[LEVER] = self._rig.extrinsic.position_m
            sigma[LEVER], sigma[TURN] = MANUAL_SIGMA_M, MANUAL_SIGMA_RAD
        return vector, sigma

    def _belief(
        self,
        t_s: float,
        vector: np.ndarray,
        sigma: np.ndarray,
        terminal_R_imu: Rotation,
        imu_R_tags: Rotation,
    ) -> Belief:
        radio = self._suite.radio
        assert isinstance(radio, PaperSensor)
        radio.memory.first_imu_R_tags = imu_R_tags.as_matrix()
        prior = self._lasting.with_part(np.r_[:INERTIAL, *radio.places], vector, np.diag(sigma**2))
        return prior.at(t_s, terminal_R_imu.as_matrix())
