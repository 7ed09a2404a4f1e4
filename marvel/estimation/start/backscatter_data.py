"""The first seconds of radio and barometer data, laid out as one regression with correlated noise."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.ndimage import gaussian_filter1d, median_filter

from marvel.constants import GRAVITY_M_S2
from marvel.estimation.sensors.backscatter import multipath
from marvel.estimation.sensors.backscatter.geometry import Geometry
from marvel.estimation.start.start import Observations
from marvel.estimation.suite import Suite

# Of the constants that are all but unknown: the clock's rate [ppm], and an ambiguity or a zero [m].
_ANY_PPM, _ANY_M = 10.0, 30.0
# The fit does not weigh the tags one by one, so it takes every carrier as this much worse than a pure one.
_CAUTION = 1.7


class StartData:
    """Each epoch has a row per tag's carrier, then the centre's range, its cosines and its height.

    Whatever enters linearly (ambiguities, the tag clock, multipath, the IMU's noise) is in the
    covariance, not among the unknowns.
    """

    def __init__(
        self, suite: Suite, geometry: Geometry, epochs: Observations, slips: np.ndarray, with_heights: bool
    ) -> None:
        """`slips` (epochs, tags) marks where a carrier broke, besides where the receiver said so."""
        rig, self._settings = suite.rig, suite.settings
        params, noise = suite.settings.start, suite.settings.backscatter
        fixes = [fix for _, fix in epochs]
        self.times_s = np.array([t_s for t_s, _ in epochs])
        self.tags = len(rig.tags)
        self.clock_ppm = fixes[-1].clock_ppm
        per_tag = np.array([geometry.measured(fix) for fix in fixes])
        places_m = median_filter([geometry.locate(fix) for fix in fixes], size=(3, 1), mode="nearest")
        self.places_m = gaussian_filter1d(places_m, 2.0, axis=0, mode="nearest")
        self.spread = self._spread(geometry, per_tag[..., 1])

        centre = np.nanmedian(per_tag, axis=1)
        cosine_sigmas = noise.cosine_fast_spreads * self.spread * geometry.cosine_noise
        cosine_sigmas += noise.ground_cosine * np.abs(geometry.axes[:, 2])
        self._centre_sigmas = np.r_[noise.range_fast_m, cosine_sigmas]
        apart = np.abs(centre - median_filter(centre, size=(5, 1), mode="nearest"))
        wild = apart > params.outlier_sigmas * self._centre_sigmas
        self._radio_s = (np.array([fix.index for fix in fixes]) - fixes[0].index) * rig.sweep_s
        self._m_per_us = 1e-6 * rig.carrier_m_per_clock_s
        carrier_m = np.array([fix.carrier_m for fix in fixes])
        carrier_m += np.outer(self._radio_s * self.clock_ppm, self._m_per_us)
        # Number each unbroken run of a tag's carrier, and take out its offset from the range.
        relocked = np.diff([fix.lock for fix in fixes], axis=0, prepend=-1) != 0
        self._runs = np.cumsum(relocked | slips, axis=0) * self.tags + np.arange(self.tags)
        self._runs[~np.isfinite(carrier_m)] = -1
        for run in np.unique(self._runs[self._runs >= 0]):
            carrier_m[self._runs == run] -= (carrier_m - centre[:, :1])[self._runs == run].mean()
        heights_m, self._height_sigma_m = self._heights(suite, with_heights)

        self.values = np.c_[carrier_m, np.where(wild, np.nan, centre), heights_m]
        self.present = np.isfinite(self.values).ravel()
        cov = self._cov(geometry, suite.imu.densities(self.times_s[0], self.times_s[-1]))
        root = np.linalg.cholesky(cov[self.present][:, self.present])
        self.whitener = solve_triangular(root, np.eye(len(root)), lower=True)

    def slips(self, residual: np.ndarray) -> np.ndarray:
        """Where a fit's whitened residual shows a carrier slipping. Rows are whitened in order of time."""
        innovations = np.zeros(self.values.size)
        innovations[self.present] = np.abs(residual)
        return innovations.reshape(self.values.shape)[:, : self.tags] > self._settings.backscatter.slip_sigmas

    def mirroring(self) -> np.ndarray:
        """What a whitened residual would gain if left and right were exchanged in the angles."""
        change, cosines = np.zeros(self.values.shape), self.values[:, self.tags + 1]
        change[:, self.tags + 1] = 2 * (cosines - np.nanmean(cosines))
        return self.whitener @ change.ravel()[self.present]

    def _spread(self, geometry: Geometry, cosines: np.ndarray) -> float:
        seen = np.median([multipath.spread(row[np.isfinite(row)]) for row in cosines])
        # Part of the disagreement is real: the tags are in different places.
        real = geometry.tag_weights[:, 1:].std() * 1.15 / np.median(np.linalg.norm(self.places_m, axis=1))
        own = np.sqrt(max(seen**2 - real**2, 0)) / geometry.cosine_noise[0]
        return float(max(own, self._settings.backscatter.usual_spread))

    def _heights(self, suite: Suite, with_heights: bool) -> tuple[np.ndarray, float]:
        for series in (suite.onboard.altitudes_m, suite.onboard.ground_distances_m) * with_heights:
            times_s, rows = series.within(self.times_s[0] - 0.2, self.times_s[-1] + 0.2)
            if len(times_s) > self.times_s[-1] - self.times_s[0]:
                heights_m = np.interp(self.times_s, times_s, rows[:, 0] - np.median(rows))
                return heights_m, self._settings.barometer.noise_m
        return np.zeros(len(self.times_s)), self._settings.start.held_height_m

    def _cov(self, geometry: Geometry, densities: tuple[float, float, float]) -> np.ndarray:
        noise, tags = self._settings.backscatter, self.tags
        epochs, columns = self.values.shape
        elapsed_s = self.times_s - self.times_s[0]
        early, late = np.minimum.outer(elapsed_s, elapsed_s), np.maximum.outer(elapsed_s, elapsed_s)
        lasting = np.exp((early - late) / self._settings.start.multipath_s)
        carrier_scales = np.full(tags, multipath.Surroundings(self.spread, 0.0).carrier_scale(noise))
        is_carrier, gust_m = np.arange(columns) < tags, self._settings.barometer.gust_m / 2
        biases = np.diag(
            np.r_[carrier_scales * noise.carrier_own_m * _CAUTION, self._centre_sigmas, gust_m] ** 2
        )
        biases += noise.carrier_common_m**2 * np.outer(is_carrier, is_carrier)
        white = np.r_[
            carrier_scales * noise.carrier_noise_m * _CAUTION, self._centre_sigmas, self._height_sigma_m
        ]
        cov = np.kron(lasting, biases) + np.diag(np.tile(white**2, epochs))

        # The IMU's noise, integrated into position and seen along each row's gradient.
        gradients = geometry.sight(self.places_m)[1]
        up = np.tile([0.0, 0.0, 1.0], (epochs, 1, 1))
        rows = np.concatenate([np.repeat(gradients[:, :1], tags, axis=1), gradients, up], axis=1).reshape(
            -1, 3
        )
        by_accel = densities[2] * early**2 * (3 * late - early) / 6
        by_tilt = (
            densities[0] * GRAVITY_M_S2**2 * early**3 * (10 * late**2 - 5 * late * early + early**2) / 120
        )
        block = np.ones((columns, columns))
        cov += np.kron(by_accel, block) * (rows @ rows.T) + np.kron(by_tilt, block) * (
            rows[:, :2] @ rows[:, :2].T
        )

        # Unknown constants: the clock's rate, each run's ambiguity, and the height sensor's zero.
        by_clock = np.outer(self._radio_s, np.r_[self._m_per_us, np.zeros(columns - tags)]).ravel()
        groups = np.c_[self._runs, np.full((epochs, columns - tags - 1), -1), np.zeros(epochs)].ravel()
        cov += _ANY_PPM**2 * np.outer(by_clock, by_clock)
        return cov + _ANY_M**2 * ((groups[:, None] == groups) & (groups >= 0))
