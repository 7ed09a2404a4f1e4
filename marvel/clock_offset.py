"""Find when the radio began on the IMU's clock, from the motion that both saw.

A tag's carrier gives its range to a millimetre. Differentiated twice, with u the line of sight,

    range_k'' = u . (R f + R'' (lever + imu_R_tags p_k)) + r angle'^2 + what gravity and the biases add

where R is the attitude by the gyro alone and f the specific force. Over a few seconds R drifts little, so
each such window has its own u, and its own straight line for the last term. A search over every offset fits
the first term alone. Its best offsets are then fitted in full, with the mounting, and compared.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import gaussian_filter1d, minimum_filter1d
from scipy.optimize import least_squares
from scipy.signal import fftconvolve
from scipy.spatial.transform import Rotation

from marvel.messages import Fix
from marvel.rig import Rig

_GRID_S = 0.01
_LAG_S = 0.3  # of the second difference
_WINDOW_S = 3.0
_FEWEST_WINDOWS = 2
_SEARCH_STEP_S = 0.04
_CANDIDATES = 6
_APART_S = 0.25  # offsets nearer than this are one answer
_NOISE_M_S2 = 0.01
_LEVER_SIGMA_M = 0.3
_MOST_WINDOWS = 16
# A fit's evidence is the log of the motion over its residual, summed over the windows. The best offset must
# lead every other one by this much, and by a little more for each window.
_LEAD, _LEAD_PER_WINDOW = 1.2, 0.03
_LARGEST_SIGMA_S = 0.014
# Neighbouring residuals are correlated, and the model is not exact.
_SIGMA_INFLATION = 3.0


class Unobservable(Exception):
    """The motion does not tell the offset. The message says why."""


@dataclass(frozen=True)
class Offset:
    radio_start_s: float
    sigma_s: float


@dataclass(frozen=True)
class _Radio:
    """Arrays are (windows, sweeps), with more axes after."""

    times_s: np.ndarray  # from the radio's start
    accel_m_s2: np.ndarray  # of the range: the tags' mean, then along each axis of their layout
    layout_m: np.ndarray  # (axes, 3) the points of the tags' frame that those later ones describe
    turns_rad: np.ndarray  # of the line of sight from the window's mean: a lag before, at, and a lag after
    projections: np.ndarray  # (windows, sweeps, sweeps) removes a straight line, and the sweeps with no data
    lag_s: float


@dataclass(frozen=True)
class _Fit:
    start_s: float
    sigma_s: float
    evidence: np.ndarray  # (windows,) NaN beyond the IMU's samples

    @property
    def total(self) -> float:
        return float(np.nansum(self.evidence))


class _Inertial:
    """The IMU on an even grid, in a frame that the gyro alone keeps still."""

    def __init__(self, rows: np.ndarray, lag_s: float) -> None:
        self.first_s = rows[0, 0]
        times_s = rows[:, 0] - self.first_s
        edges_s = np.arange(0, times_s[-1], _GRID_S)
        sums = cumulative_trapezoid(rows[:, 1:], times_s, axis=0, initial=0)
        steps = np.diff([np.interp(edges_s, times_s, column) for column in sums.T]).T
        attitudes, reach = Rotation.from_rotvec(steps[:, :3]).as_matrix(), 1
        while reach < len(attitudes):  # a running product, in log(n) passes
            attitudes[reach:] = attitudes[:-reach] @ attitudes[reach:]
            reach *= 2
        self._attitudes = np.concatenate([[np.eye(3)], attitudes])
        halfway = (self._attitudes[1:] + self._attitudes[:-1]) / 2
        forces = np.einsum("nij,nj->ni", halfway, steps[:, 3:] / _GRID_S)
        # A second difference of position is the acceleration under a triangle.
        cells = round(lag_s / _GRID_S)
        triangle = 1 - np.abs(np.arange(-cells, cells) + 0.5) / cells
        self._forces = fftconvolve(forces, triangle[:, None] / triangle.sum(), axes=0)[cells - 1 : -cells + 1]
        self.span_s = (lag_s, edges_s[-1] - lag_s)

    def covers(self, times_s: np.ndarray) -> np.ndarray:
        return (times_s[..., 0] >= self.span_s[0]) & (times_s[..., -1] <= self.span_s[1])

    def attitude(self, times_s: np.ndarray) -> np.ndarray:
        return _between(self._attitudes, times_s)

    def force_m_s2(self, times_s: np.ndarray) -> np.ndarray:
        return _between(self._forces, times_s)


def find_radio_start(rig: Rig, fixes: Sequence[Fix], imu_rows: np.ndarray) -> Offset:
    """`fixes` are those of consecutive sweeps; `imu_rows` has the time, gyro and specific force."""
    radio = _windows(rig, fixes)
    if imu_rows[-1, 0] - imu_rows[0, 0] < _FEWEST_WINDOWS * _WINDOW_S:
        raise Unobservable(f"the IMU's samples span less than {_FEWEST_WINDOWS * _WINDOW_S:g} s")
    imu = _Inertial(imu_rows, radio.lag_s)
    fits = [_fit(radio, imu, start_s) for start_s in _search(radio, imu)]
    fits.sort(key=lambda fit: fit.total, reverse=True)
    lead = _LEAD + _LEAD_PER_WINDOW * len(radio.times_s)
    if not fits or fits[0].total < lead:
        raise Unobservable("at no offset do they show the same motion: it is too slight, or of two flights")
    best = fits[0]
    for other in fits[1:]:
        # An offset at which the IMU covers fewer windows has less evidence, yet may fit as well.
        as_good = np.nanmean(other.evidence) > 0.9 * np.nanmean(best.evidence)
        if abs(other.start_s - best.start_s) > 3 * best.sigma_s and (
            as_good or best.total - other.total < lead
        ):
            raise Unobservable(
                f"the motion is gentle or repeats, and {imu.first_s + best.start_s:.2f} s fits about as"
                f" well as {imu.first_s + other.start_s:.2f} s"
            )
    if not best.sigma_s <= _LARGEST_SIGMA_S:
        raise Unobservable(
            f"the motion is too gentle: it gives {imu.first_s + best.start_s:.2f} s, but only to within"
            f" {2e3 * best.sigma_s:.0f} ms"
        )
    return Offset(float(imu.first_s + best.start_s), best.sigma_s)


def _windows(rig: Rig, fixes: Sequence[Fix]) -> _Radio:
    lag, length = max(1, round(_LAG_S / rig.sweep_s)), max(6, round(_WINDOW_S / rig.sweep_s))
    count = (len(fixes) - 2 * lag) // length
    too_few = Unobservable(f"the tags are heard steadily for less than {_FEWEST_WINDOWS * _WINDOW_S + 1:g} s")
    if count < _FEWEST_WINDOWS:
        raise too_few
    carrier_m, locks = np.array([fix.carrier_m for fix in fixes]), np.array([fix.lock for fix in fixes])
    at = lag + np.arange(count * length).reshape(count, length)
    lag_s = lag * rig.sweep_s
    accel_m_s2 = (carrier_m[at + lag] - 2 * carrier_m[at] + carrier_m[at - lag]) / lag_s**2
    locked = np.isfinite(accel_m_s2) & (locks[at + lag] == locks[at - lag])

    # The ranges are a mean, and a slope along each axis of the layout. Any tags that fix those will do.
    tags_m = rig.tag_positions_m
    weights, sizes_m, axes = np.linalg.svd(tags_m - tags_m.mean(axis=0), full_matrices=False)
    wide = sizes_m > 0.1 * sizes_m[0]
    designs = locked[..., None] * np.column_stack([np.ones(len(tags_m)), weights[:, wide]])
    good = np.linalg.matrix_rank(designs, tol=0.1) == designs.shape[-1]
    channels = (
        np.einsum("wtck,wtk->wtc", np.linalg.pinv(designs), np.nan_to_num(accel_m_s2)) * good[..., None]
    )
    steady = np.flatnonzero(good.mean(axis=1) > 0.5)
    if len(steady) < _FEWEST_WINDOWS:
        raise too_few
    liveliest = np.argsort(-channels[steady].std(axis=1).sum(axis=1))[:_MOST_WINDOWS]
    kept = np.sort(steady[liveliest])
    at, good, channels = at[kept], good[kept], channels[kept]

    angle_rad, range_m = (_smoothed(fixes, name, 0.4 / rig.sweep_s) for name in ("angle_rad", "range_m"))
    channels[..., 0] -= (range_m * np.gradient(angle_rad, rig.sweep_s) ** 2)[at]
    turns_rad = (
        angle_rad[np.stack([at - lag, at, at + lag], axis=2)] - angle_rad[at].mean(axis=1)[:, None, None]
    )

    lines = good[..., None] * np.vander(np.linspace(-1, 1, length), 2)
    projections = good[..., None] * np.eye(length) - lines @ np.linalg.pinv(lines)
    times_s = np.array([fix.epoch_s for fix in fixes]) - rig.radio_start_s
    layout_m = sizes_m[wide, None] * axes[wide]
    return _Radio(times_s[at], projections @ channels, layout_m, turns_rad, projections, lag_s)


def _smoothed(fixes: Sequence[Fix], name: str, sigma: float) -> np.ndarray:
    values = np.ma.median(np.ma.masked_invalid([getattr(fix, name) for fix in fixes]), axis=1)
    known = np.flatnonzero(~np.ma.getmaskarray(values))
    filled = np.interp(np.arange(len(fixes)), known, values[known])
    # Reflected about the ends, which keeps the slope there.
    padded = np.pad(filled, len(filled) - 1, "reflect", reflect_type="odd")
    return gaussian_filter1d(padded, sigma)[len(filled) - 1 :][: len(filled)]


def _search(radio: _Radio, imu: _Inertial) -> np.ndarray:
    """The offsets at which the specific force best explains the tags' mean range."""
    starts_s = np.arange(-radio.times_s[-1, 0], imu.span_s[1], _SEARCH_STEP_S)
    costs, overlap = np.zeros(len(starts_s)), np.zeros(len(starts_s))
    for times_s, accel_m_s2, projection in zip(
        radio.times_s, radio.accel_m_s2, radio.projections, strict=True
    ):
        inside = imu.covers(starts_s[:, None] + times_s)
        forces = projection @ imu.force_m_s2(starts_s[inside, None] + times_s)
        measured = accel_m_s2[:, 0]
        residuals = np.einsum("nti,ni->nt", forces, _directions(forces, measured)) - measured
        floor = (3 * _NOISE_M_S2) ** 2
        costs[inside] += np.log((np.mean(residuals**2, axis=1) + floor) / (np.mean(measured**2) + floor))
        overlap += inside
    lowest = costs == minimum_filter1d(costs, 2 * round(_APART_S / _SEARCH_STEP_S) + 1)
    minima = np.flatnonzero(lowest & (overlap >= _FEWEST_WINDOWS) & (costs < 0))
    return starts_s[minima[np.argsort(costs[minima])[:_CANDIDATES]]]


def _directions(forces: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """The vectors, no longer than 1, along which the forces are most like what was measured."""
    normal = forces.mT @ forces
    ridge = 0.01 * np.trace(normal, axis1=1, axis2=2)[:, None, None] + 1e-9
    directions = np.linalg.solve(normal + ridge * np.eye(3), forces.mT @ measured[..., None])[..., 0]
    return directions / np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1)


class _Model:
    """The windows that the IMU covers near one offset. The unknowns are the shift from that offset, the
    lever, a rotation vector for imu_R_tags, and each window's line of sight."""

    def __init__(self, radio: _Radio, imu: _Inertial, start_s: float) -> None:
        self.inside = imu.covers(start_s + radio.times_s)
        self.measured = radio.accel_m_s2[self.inside]
        self.sigmas = np.sqrt(np.mean(self.measured**2, axis=1, keepdims=True)) + _NOISE_M_S2
        self._radio, self._imu = radio, imu
        self._times_s = start_s + radio.times_s[self.inside]
        self._projections = radio.projections[self.inside]
        ups = imu.force_m_s2(self._times_s).mean(axis=1)
        ups /= np.linalg.norm(ups, axis=1, keepdims=True) + 1e-9
        back = -radio.turns_rad[self.inside][..., None] * ups[:, None, None]
        # Turning the IMU's frame back makes the line of sight stand still.
        self._unturn = Rotation.from_rotvec(back.reshape(-1, 3)).as_matrix().reshape(*back.shape, 3)
        self._cached: tuple[float, np.ndarray, np.ndarray] | None = None

    def guess(self) -> np.ndarray:
        forces, swings = self._terms(0.0)
        sights = _directions(forces, self.measured[..., 0])
        sights /= np.linalg.norm(sights, axis=1, keepdims=True) + 1e-9
        seen = np.einsum("wi,wtij->wtj", sights, swings).reshape(-1, 3)
        points_m = np.linalg.lstsq(seen, self.measured[..., 1:].reshape(len(seen), -1))[0].T
        left, _, right = np.linalg.svd(points_m.T @ self._radio.layout_m)
        imu_R_tags = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right
        return np.concatenate([np.zeros(4), Rotation.from_matrix(imu_R_tags).as_rotvec(), sights.ravel()])

    def errors_m_s2(self, unknowns: np.ndarray) -> np.ndarray:
        forces, swings = self._terms(unknowns[0])
        sights = unknowns[7:].reshape(-1, 3)
        sights = sights / (np.linalg.norm(sights, axis=1, keepdims=True) + 1e-9)
        points_m = np.vstack([unknowns[1:4], Rotation.from_rotvec(unknowns[4:7]).apply(self._radio.layout_m)])
        predicted = np.einsum("wi,wtij->wtj", sights, swings) @ points_m.T
        predicted[..., 0] += np.einsum("wi,wti->wt", sights, forces)
        return predicted - self.measured

    def residuals(self, unknowns: np.ndarray) -> np.ndarray:
        lengths = np.linalg.norm(unknowns[7:].reshape(-1, 3), axis=1)
        weighted = (self.errors_m_s2(unknowns) / self.sigmas).ravel()
        return np.concatenate([weighted, unknowns[1:4] / _LEVER_SIGMA_M, 1e-3 * unknowns[4:7], lengths - 1])

    def _terms(self, shift_s: float) -> tuple[np.ndarray, np.ndarray]:
        """R f and R'', each less a straight line."""
        if self._cached is None or self._cached[0] != shift_s:
            times_s, lag_s = self._times_s + shift_s, self._radio.lag_s
            forces = (self._unturn[:, :, 1] @ self._imu.force_m_s2(times_s)[..., None])[..., 0]
            attitudes = self._unturn @ self._imu.attitude(times_s[..., None] + [-lag_s, 0, lag_s])
            swings = np.einsum("wtlij,l->wtij", attitudes, np.array([1, -2, 1]) / lag_s**2)
            swings = (self._projections @ swings.reshape(*times_s.shape, 9)).reshape(swings.shape)
            self._cached = shift_s, self._projections @ forces, swings
        return self._cached[1:]


def _fit(radio: _Radio, imu: _Inertial, start_s: float) -> _Fit:
    model = _Model(radio, imu, start_s)
    unknowns, motion = model.guess(), model.sigmas
    for _ in range(3):  # each window is then weighted by how well it fits
        solved = least_squares(model.residuals, unknowns, method="lm", max_nfev=12 * len(unknowns), ftol=1e-4)
        unknowns = solved.x
        model.sigmas = np.sqrt(np.mean(model.errors_m_s2(unknowns) ** 2, axis=1, keepdims=True)) + _NOISE_M_S2
    information = solved.jac.T @ solved.jac + 1e-9 * np.eye(len(unknowns))
    evidence = np.full(len(radio.times_s), np.nan)
    evidence[model.inside] = np.log(motion / model.sigmas).mean(axis=(1, 2))
    sigma_s = _SIGMA_INFLATION * float(np.sqrt(np.abs(np.linalg.inv(information)[0, 0])))
    return _Fit(start_s + unknowns[0], sigma_s, evidence)


def _between(grid: np.ndarray, times_s: np.ndarray) -> np.ndarray:
    places = np.clip(times_s / _GRID_S, 0, len(grid) - 1.001)
    below = places.astype(int)
    share = (places - below).reshape(*places.shape, *[1] * (grid.ndim - 1))
    return grid[below] * (1 - share) + grid[below + 1] * share
