"""Recent IMU samples, with their noise as it was measured."""

from itertools import pairwise

import numpy as np

from marvel.constants import GRAVITY_M_S2
from marvel.estimation.parameters import ImuParameters, ZeroVelocityParameters
from marvel.estimation.rotations import skew
from marvel.estimation.sensors.imu import noise
from marvel.estimation.series import Series
from marvel.messages import ImuBatch
from marvel.rig import Imu

# No IMU for a drone measures more than this, so a larger value is a corrupt one.
_FULL_SCALE = np.repeat([70.0, 400.0], 3)
_MEASURE_EVERY_S, _CLIPPING_SPAN_S = 0.1, 0.5
# Across a longer gap, the samples at its ends say little of the motion.
_LONG_GAP_S = 0.5
_NO_TIME_S = 1e-7
_NOISE_SPAN_S = 2.0
# Samples leave a gap if they are this far apart, and also this many times further than usual.
_GAP_S, _GAP_SPACINGS = 0.035, 2.5
# Errors of the motion that is guessed across a long gap. An aircraft's tilt stays bounded.
_GAP_GYRO_RAD_S, _GAP_ACCEL_M_S2, _GAP_TILT_RAD = 0.5, 2.0, 0.25
# Noise densities of the gyro and the accelerometer while their samples stand at the end of the range.
_CLIPPED_DENSITIES = np.array([0.1, 0.3])
# An IMU is named as noisy once it has been this many times over the rig's figure for this long in all.
_NOISY_RATIO, _NOISY_S = 3.0, 3.0
_QUIET_SPAN_S, _QUIET_SAMPLES = 0.6, 10
# The gyro's and the accelerometer's: squared noise density, whether it clips, and the density to go by.
_MEASURED, _CLIPS, _ASSUMED = slice(0, 2), slice(2, 4), slice(4, 6)


class ImuHistory:
    def __init__(self, stated: Imu, params: ImuParameters) -> None:
        self.stated, self.params = stated, params
        self.samples = Series(6)  # gyro, then specific force
        self.gaps = 0
        self.clipped_s = 0.0  # in all
        self._least = np.square([stated.gyro_noise_rad_s_sqrt_hz, stated.accel_noise_m_s2_sqrt_hz])
        self._scales = np.square([params.gyro_noise_scale, params.accel_noise_scale])
        walks = [0, 0, 0, stated.accel_walk_m_s3_sqrt_hz, stated.gyro_walk_rad_s2_sqrt_hz]
        self.bias_walks = np.diag(
            np.repeat(walks, 3) ** 2
        )  # what the inertial states' covariance gains a second
        self.spacing_s = np.inf  # the usual time between samples
        self._noisy_s = 0.0
        self._quality = Series(6)
        self._last_gap_s = -np.inf

    def add(self, batch: ImuBatch) -> np.ndarray:
        """Keep the sound samples, and return their times."""
        rows = np.concatenate([batch.gyro_rad_s, batch.accel_m_s2], axis=1)
        previous_s = self.samples.times_s[-1:]
        times_s = self.samples.add(batch.times_s, np.where(np.abs(rows) < _FULL_SCALE, rows, np.nan))
        if not len(times_s):
            return times_s
        edges_s = np.concatenate([previous_s, times_s])
        spacings_s = sorted(b - a for a, b in pairwise(self.samples.times_s[-20:].tolist()))
        self.spacing_s = spacings_s[(len(spacings_s) - 1) // 2] if spacings_s else np.inf
        after_gaps_s = edges_s[1:][edges_s[1:] - edges_s[:-1] > self._gap_s]
        if len(after_gaps_s):
            self.gaps, self._last_gap_s = self.gaps + len(after_gaps_s), after_gaps_s[-1]
        # At fixed times, so that the result does not depend on how the samples were batched.
        for before_s, t_s in pairwise(edges_s.tolist()):
            if t_s // _MEASURE_EVERY_S > before_s // _MEASURE_EVERY_S:
                self._measure(t_s)
        return times_s

    def begin_before(self, first_s: float, t_s: float, sample: np.ndarray) -> None:
        """Begin with a sample at `t_s`, if that is before the first that is to come, at `first_s`."""
        if t_s < first_s:
            self.samples.add(np.array([t_s]), sample[None])
            self.samples.expect(first_s)

    def mean_gyro(self, t_s: float, half_span_s: float = 0.02) -> np.ndarray:
        """The turn rate around `t_s`, bias included, with the rotors' vibration averaged out."""
        rows = self.samples.bracket(t_s - half_span_s, t_s + half_span_s)[1]
        return np.add.reduce(rows[:, :3]) / len(rows)

    def steps(self, start_s: float, end_s: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Length, turn rate and specific force of each step between samples, cut to the span."""
        times_s, rows = self.samples.bracket(start_s, end_s)
        edges_s = np.minimum(np.maximum(times_s, start_s), end_s)
        edges_s[0], edges_s[-1] = start_s, end_s
        lengths_s = edges_s[1:] - edges_s[:-1]
        means = (rows[:-1] + rows[1:]) / 2
        gyro, accel = means[:, :3], means[:, 3:]
        if start_s < self._last_gap_s:
            for row in np.flatnonzero(np.diff(times_s) > _LONG_GAP_S):
                # An aircraft stays upright, so all that is kept is its turning about the thrust.
                up = accel[row] / (np.linalg.norm(accel[row]) + 1e-9)
                gyro[row], accel[row] = up * (gyro[row] @ up), up * GRAVITY_M_S2
        # GTSAM applies the force in the attitude at a step's start; it was measured at the middle.
        accel = accel + (skew(gyro) @ accel[..., None])[..., 0] * (lengths_s / 2)[:, None]
        if min(lengths_s.tolist()) > _NO_TIME_S:
            return lengths_s, gyro, accel
        real = lengths_s > _NO_TIME_S
        return lengths_s[real], gyro[real], accel[real]

    def measured(self, t_s: float) -> np.ndarray:
        """The squared noise densities that the gyro and the accelerometer showed up to `t_s`."""
        return self._quality_at(t_s)[_MEASURED]

    def has_gap_after(self, t_s: float) -> bool:
        return t_s < self._last_gap_s

    def densities(self, start_s: float, end_s: float) -> tuple[float, float, float]:
        """Squared noise densities of the tilt, the heading and the velocity over a span."""
        gyro, accel = self._quality_at(end_s)[_ASSUMED].tolist()
        if start_s >= self._last_gap_s:
            return gyro, gyro, accel
        spacing_s = np.diff(self.samples.bracket(start_s, end_s)[0])
        gaps_s = spacing_s[spacing_s > self._gap_s]
        guessed_s = min(float(gaps_s @ gaps_s) / max(end_s - start_s, _GAP_S), gaps_s.max(initial=0))
        # Across a short gap, the samples at its ends still say much of the motion.
        guessed_s *= min(gaps_s.max(initial=0) / _LONG_GAP_S, 1) ** 2
        turned = _GAP_GYRO_RAD_S**2 * guessed_s
        tilted = min(turned, _GAP_TILT_RAD**2 / max(guessed_s, _GAP_S))
        return gyro + tilted, gyro + turned, accel + _GAP_ACCEL_M_S2**2 * guessed_s

    def mean_force(self, start_s: float, end_s: float) -> np.ndarray:
        rows = self.samples.bracket(start_s, end_s)[1]
        return np.add.reduce(rows[:, 3:]) / len(rows)

    def quiet_gyro(self, t_s: float, limits: ZeroVelocityParameters) -> np.ndarray | None:
        """The gyro's mean just before `t_s`, if the IMU was as quiet as at rest with the rotors off."""
        rows = self.samples.within(t_s - _QUIET_SPAN_S, t_s)[1]
        if len(rows) < _QUIET_SAMPLES:
            return None
        mean = rows.sum(axis=0) / len(rows)
        variances = (np.square(rows - mean).sum(axis=0) / len(rows)).tolist()
        is_quiet = max(variances[:3]) < limits.max_gyro_std_rad_s**2
        return mean[:3] if is_quiet and max(variances[3:]) < limits.max_accel_std_m_s2**2 else None

    def advice(self, t_s: float) -> list[str]:
        clips = zip(("gyro", "accelerometer"), self._quality_at(t_s)[_CLIPS].tolist(), strict=True)
        found = [
            f"the {name} is clipping: damp the IMU's mount, or widen its range"
            for name, does in clips
            if does
        ]
        if self._noisy_s > _NOISY_S:
            found.append("the IMU is far noisier than the rig states, which is allowed for: damp its mount")
        return found

    @property
    def _gap_s(self) -> float:
        return max(_GAP_S, _GAP_SPACINGS * min(self.spacing_s, _LONG_GAP_S / 10))

    def _quality_at(self, t_s: float) -> np.ndarray:
        if not len(self._quality.times_s):
            return self._judged(np.zeros(2), np.zeros(2))
        return self._quality.rows[max(int(self._quality.times_s.searchsorted(t_s, side="right")) - 1, 0)]

    def _measure(self, t_s: float) -> None:
        times_s, rows = self.samples.within(t_s - _NOISE_SPAN_S, t_s)
        clips = noise.clipped(rows[times_s.searchsorted(t_s - _CLIPPING_SPAN_S) :])
        self.clipped_s += _MEASURE_EVERY_S * bool(clips.any())
        measured = noise.densities(times_s, rows)
        self._noisy_s += _MEASURE_EVERY_S * bool((measured > _NOISY_RATIO**2 * self._least).any())
        self._quality.add(np.array([t_s]), self._judged(measured, clips)[None])

    def _judged(self, measured: np.ndarray, clips: np.ndarray) -> np.ndarray:
        assumed = np.maximum(measured, self._least) * self._scales + clips * _CLIPPED_DENSITIES**2
        return np.concatenate([measured, clips, assumed])
