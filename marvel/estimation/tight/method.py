"""Starting the tight method: from no prior, or from a pose measured by hand."""

import statistics
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from marvel.estimation.belief import (
    ACCEL_BIAS,
    ATTITUDE,
    GYRO_BIAS,
    INERTIAL,
    POSITION,
    VELOCITY,
    Belief,
    Point,
)
from marvel.estimation.sensors import Sensors
from marvel.estimation.settings import Settings
from marvel.estimation.tight import multipath
from marvel.estimation.tight.factors import gauge
from marvel.estimation.tight.geometry import Geometry
from marvel.estimation.tight.layout import Layout
from marvel.estimation.tight.start_data import StartData
from marvel.estimation.tight.start_fit import MOUNT, TIME_OFFSET, Fits, StartFit
from marvel.estimation.tight.tracker import TightTracker
from marvel.estimation.tight.trust import DISAGREE, plausible
from marvel.estimation.tracker import blank_prior
from marvel.messages import Fix
from marvel.rig import Rig

MIN_SPAN_S, MAX_FIX_GAP_S, MAX_EPOCHS = 2.5, 1.0, 45
# Under this much change of the specific force (over half seconds) and of the range rate, nothing moved.
MIN_FORCE_M_S2, MIN_RATE_M_S = 0.08, 0.15
MAX_HEADING_SIGMA_RAD = np.radians(8.0)
# A rival fit this far from the best in attitude must cost this much more, or the start is ambiguous.
RIVAL_RAD, RIVAL_COST = np.radians(12.0), 16.0
MAX_COST_PER_ROW = 1.5
# Reflections alone can make the mirror image fit a little better.
MIRROR_GAIN = 8.0
FITS, MAX_SLIP_SHARE = 2, 0.15
# The tracker takes in the same data again, so the fit may count for only this share.
FIT_SHARE = 0.1
# A start given by hand holds only at the start of the radio.
MANUAL_WITHIN_S = 1.0
# The mount of a tracker that stayed calm for this long passes to the next start, with this much more doubt.
PROVEN_AFTER_S, LEARNT_INFLATION = 8.0, 2.0

ACCEL_BIAS_SIGMA_M_S2, GYRO_BIAS_SIGMA_RAD_S, TIME_OFFSET_SIGMA_S = 0.15, 0.05, 0.012
LEVER_SIGMA_M, RANGE_OFFSET_SIGMA_M, COSINE_OFFSET_SIGMA = 0.12, 0.4, 0.025
MANUAL_SIGMA_M, MANUAL_SIGMA_RAD = 0.01, 0.02


class TightMethod:
    def __init__(self, rig: Rig, sensors: Sensors, settings: Settings) -> None:
        self._rig, self._sensors, self._window = rig, sensors, settings.window
        self._geometry = Geometry(rig)
        self._layout = Layout(len(rig.tags), len(self._geometry.axes), len(self._geometry.tag_axes))
        # Where the fit's unknowns lie in the tracker's error vector.
        self._fitted = np.r_[:INERTIAL, self._layout.time_offset, self._layout.mount]
        self._latest: TightTracker | None = None
        self._learnt: Belief | None = None

    def start(self, observations: Sequence[tuple[float, Fix]]) -> TightTracker | str:
        if self._latest and self._latest.calm_belief.t_s > self._latest.began_s + PROVEN_AFTER_S:
            self._learnt = self._latest.calm_belief
        epochs = _unbroken([(t_s, fix) for t_s, fix in observations if np.isfinite(fix.range_m).sum() >= 2])
        if not epochs or epochs[-1][0] < observations[-1][0] - MAX_FIX_GAP_S:
            return "too few radio fixes: at least two tags must be heard"
        if self._rig.start and epochs[-1][0] - self._rig.radio_start_s < MANUAL_WITHIN_S:
            return self._manual(epochs[0][1])
        if epochs[-1][0] - epochs[0][0] < MIN_SPAN_S:
            return f"too few radio fixes: {MIN_SPAN_S:g} s without a gap are needed"
        if not self._has_moved(epochs):
            return "no motion: pick the vehicle up, then move it about, turn it and tilt it"
        return self._online(epochs[:: -(1 + (len(epochs) - 1) // MAX_EPOCHS)][::-1])

    def _has_moved(self, epochs: Sequence[tuple[float, Fix]]) -> bool:
        start_s, end_s = epochs[0][0], epochs[-1][0]
        force = self._sensors.imu.samples.within(start_s, end_s)[1][:, 3:]
        if len(force) < 10 * (end_s - start_s):
            return False
        means = [part.mean(axis=0) for part in np.array_split(force, int(2 * (end_s - start_s)))]
        # In flight the force stays along the thrust, whatever the path, so the radio is asked too.
        rates_m_s = [np.nanmean(fix.range_rate_m_s) for _, fix in epochs]
        return bool(
            np.linalg.norm(np.std(means, axis=0)) > MIN_FORCE_M_S2 or np.std(rates_m_s) > MIN_RATE_M_S
        )

    def _online(self, epochs: Sequence[tuple[float, Fix]]) -> TightTracker | str:
        slips = np.zeros((len(epochs), len(self._rig.tags)), bool)
        for _ in range(FITS):
            data = StartData(self._rig, self._geometry, self._sensors, epochs, slips)
            mean, sigma = self._fit_prior(data.places_m[0])
            fits = StartFit(data, self._geometry, self._sensors.imu).solve(mean, sigma)
            found = data.slips(fits.residual[0])
            # Slips are rare. If they seem to be everywhere, the fault is another.
            if not 0 < found.mean() < MAX_SLIP_SHARE:
                break
            slips |= found
        if _gain_by_mirroring(fits, data, sigma) > MIRROR_GAIN:
            return "the motion fits better mirrored: check the antennas' order and the IMU's signs"
        if lacking := _judge(fits, sigma, int(data.present.sum())):
            return lacking
        fitted = np.linalg.inv(FIT_SHARE * fits.information[0] + np.diag(sigma**-2.0))
        # The fit's height is over the terminal. From here on its doubt belongs to the terminal.
        height_sigma_m = np.sqrt(fitted[POSITION, POSITION][2, 2])
        fitted[POSITION], fitted[:, POSITION] = 0, 0
        fitted[POSITION, POSITION] = np.diag([3.0, 3.0, 1e-3]) ** 2
        terminal_sigmas = np.array([1.0, 1.0, height_sigma_m, 0.3])
        start = Belief(data.times_s[0], Point(fits.rotation[0], fits.vector[0]), fitted)
        return self._tracker(
            start, terminal_sigmas, data.clock_ppm, data.spread, pin_at=start.point.position_m
        )

    def _manual(self, fix: Fix) -> TightTracker:
        given = self._rig.start
        assert given
        vector, sigma = self._fit_prior(np.array(given.position_m))
        vector[POSITION], vector[VELOCITY] = given.position_m, given.velocity_m_s
        sigma[ATTITUDE], sigma[POSITION], sigma[VELOCITY] = MANUAL_SIGMA_RAD, MANUAL_SIGMA_M, 0.05
        point = Point(Rotation.from_quat(given.quat_xyzw).as_matrix(), vector)
        start = Belief(self._rig.radio_start_s, point, np.diag(sigma**2))
        return self._tracker(start, np.full(4, 1e-3), fix.clock_ppm, multipath.USUAL_SPREAD, pin_at=None)

    def _fit_prior(self, place_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What is known before any data, as a mean and standard deviations."""
        mean, sigma = np.zeros(len(self._fitted)), np.full(len(self._fitted), 3.0)
        mean[POSITION] = *place_m[:2], 0
        sigma[POSITION] = 30, 30, min(1 + 0.1 * float(np.linalg.norm(place_m)), 4)
        sigma[ACCEL_BIAS], sigma[GYRO_BIAS] = ACCEL_BIAS_SIGMA_M_S2, GYRO_BIAS_SIGMA_RAD_S
        sigma[TIME_OFFSET] = TIME_OFFSET_SIGMA_S
        # Each component of a unit vector that may point anywhere has a variance of a third.
        sigma[MOUNT] = np.sqrt(1 / 3)
        sigma[MOUNT][:3] = LEVER_SIGMA_M
        if given := self._rig.extrinsic:
            rotation = Rotation.from_quat(given.quat_xyzw).as_matrix()
            mean[MOUNT] = np.r_[given.position_m, (self._geometry.tag_axes @ rotation.T).ravel()]
            sigma[MOUNT] = MANUAL_SIGMA_RAD
            sigma[MOUNT][:3] = MANUAL_SIGMA_M
        elif self._learnt:
            # A start in flight sees too little tilting to find the mount again.
            mean[MOUNT] = self._learnt.point.vector[self._layout.mount]
            sigma[MOUNT] = np.minimum(sigma[MOUNT], LEARNT_INFLATION * self._learnt.sigma(self._layout.mount))
        return mean, sigma

    def _tracker(
        self,
        start: Belief,
        terminal_sigmas: np.ndarray,
        clock_ppm: float,
        spread: float,
        pin_at: np.ndarray | None,
    ) -> TightTracker:
        """`start` is over the fit's unknowns; the other states get their priors here."""
        layout, geometry = self._layout, self._geometry
        errors = multipath.Multipath(geometry, spread)
        vector, cov = blank_prior(layout.size)
        sigma = np.zeros(layout.size)
        # The clock's phase is one with the ambiguities, so it starts at zero by definition.
        vector[layout.clock], sigma[layout.clock] = (0, clock_ppm), (1e-3, 5.0)
        sigma[layout.ambiguities_m], sigma[layout.multipath] = 0.1, errors.sigmas
        sigma[layout.shifts] = 1e-3
        sigma[layout.terminal_m], sigma[layout.terminal_yaw] = terminal_sigmas[:3], terminal_sigmas[3]
        sigma[layout.offsets] = RANGE_OFFSET_SIGMA_M, *(COSINE_OFFSET_SIGMA * geometry.cosine_noise)
        cov += np.diag(sigma**2)
        vector[self._fitted], cov[np.ix_(self._fitted, self._fitted)] = start.point.vector, start.cov
        prior = Belief(start.t_s, Point(start.point.rotation, vector), cov)
        pin = None if pin_at is None else gauge(geometry, layout, pin_at)
        self._latest = TightTracker(self._rig, self._sensors, layout, prior, self._window, errors, pin)
        return self._latest


def _unbroken(epochs: list[tuple[float, Fix]]) -> list[tuple[float, Fix]]:
    """The epochs since the last long gap, of those heard by the same antennas as most of the latest."""
    usual = statistics.mode([fix.antennas_ok.tobytes() for _, fix in epochs[-10:]] or [b""])
    epochs = [(t_s, fix) for t_s, fix in epochs if fix.antennas_ok.tobytes() == usual]
    gaps = np.flatnonzero(np.diff([t_s for t_s, _ in epochs]) > MAX_FIX_GAP_S)
    return epochs[gaps[-1] + 1 :] if len(gaps) else epochs


def _gain_by_mirroring(fits: Fits, data: StartData, prior_sigma: np.ndarray) -> float:
    """How much less the best fit would cost with the angles mirrored, to first order."""
    jacobian, change = fits.jacobian[0], data.mirroring()
    pull = jacobian.T @ change
    absorbed = pull @ np.linalg.solve(fits.information[0] + np.diag(prior_sigma**-2.0), pull)
    return float(absorbed - change @ (2 * fits.residual[0] + change))


def _judge(fits: Fits, prior_sigma: np.ndarray, rows: int) -> str:
    """What the best fit lacks, or an empty string."""
    if not (fits.cost[0] < MAX_COST_PER_ROW * rows and plausible(fits.vector[0])):
        return f"{DISAGREE}: check the rig, the antenna cables and the IMU's axes, units and clock"
    scale = max(fits.cost[0] / rows, 1.0)
    cov = scale * np.linalg.inv(fits.information[0] + np.diag(prior_sigma**-2.0))[:INERTIAL, :INERTIAL]
    by_start = fits.last_attitude_jacobian[0]
    heading_sigma_rad = np.sqrt((by_start @ cov @ by_start.T)[2, 2])
    apart_rad = Rotation.from_matrix(fits.attitudes[:, -1] @ fits.attitudes[0, -1].T).magnitude()
    rivals = (apart_rad > RIVAL_RAD) & (fits.cost - fits.cost[0] < scale * RIVAL_COST)
    if rivals.any() or not heading_sigma_rad < MAX_HEADING_SIGMA_RAD:
        return "too little horizontal motion to find the heading: move the vehicle sideways and to and fro"
    return ""
