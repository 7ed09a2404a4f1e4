"""The tight method's update with one sweep."""

import numpy as np

from marvel.estimation.belief import (
    ATTITUDE,
    GYRO_BIAS,
    INERTIAL,
    POSITION,
    Belief,
    Measurement,
    Point,
    linear,
)
from marvel.estimation.sensors import Sensors
from marvel.estimation.tight import multipath
from marvel.estimation.tight.factors import sight_tags, sweep_measurement
from marvel.estimation.tight.geometry import Geometry
from marvel.estimation.tight.layout import Layout
from marvel.estimation.tight.rest import rest_measurement
from marvel.estimation.tight.slips import Slips
from marvel.estimation.tight.trust import DISAGREE, Dissent, plausible
from marvel.estimation.tracker import FIRST_SLOW, Mount, Tracker
from marvel.estimation.window import Step
from marvel.messages import Fix
from marvel.rig import Rig

CLOCK_WALK_PPM_SQRT_S = 0.008
AMBIGUITY_WALK_M_SQRT_S, FRESH_AMBIGUITY_M = 2e-4, 0.5
# Beyond the first a row's weight falls (Huber); beyond the second it is left out.
ROBUST_SIGMAS, GATE_SIGMAS = 2.0, 5.0
# With a position this unsure, as a share of the range, the angle is too far from linear to use.
MAX_LINEAR_SHARE = 0.15
# Each antenna has its own phase error, so losing one moves the range [m] and each cosine by about this.
ANTENNA_SHIFT_M, ANTENNA_SHIFT = 0.2, 0.04
# A real IMU's axes are a little out of true and of scale, which no state stands for.
IMU_AXES_SIGMA_RAD = np.radians([0.15, 0.15, 0.6])
# Reflections also bend the frame a little, the more so the further from where it was pinned.
LEVEL_SIGMA_M, LEVEL_SIGMA_RAD = 0.04, 0.015
# With no height sensor the radio holds the height, and the ground's reflection leads it astray.
BLIND_HEIGHT_M_SQRT_S, ELEVATION_SIGMA_RAD = 0.3, 0.07


class TightTracker(Tracker):
    def __init__(
        self,
        rig: Rig,
        sensors: Sensors,
        layout: Layout,
        prior: Belief,
        window: int,
        errors: multipath.Multipath,
        gauge: Measurement | None,
    ) -> None:
        super().__init__(sensors, prior, layout.slow, window, arms=layout.mount)
        self._rig, self._layout, self._multipath, self._gauge = rig, layout, errors, gauge
        self._geometry = Geometry(rig)
        self._slips = Slips(rig)
        self._radio_s: float | None = None  # on the radio's own clock, at the newest state
        self._dissent = Dissent()
        self.calm_belief = prior  # the newest that nothing spoke against
        self.began_s, self._first_m = prior.t_s, prior.point.position_m
        self._first_antennas = self._other_antennas = b""
        self._mount: tuple[Belief, Mount] | None = None
        tags, others = len(rig.tags), 1 + len(self._geometry.axes)
        # What the states that are not geometry add to each carrier, the range and each cosine.
        self._errors = np.zeros((tags + others, layout.size))
        self._errors[:, layout.multipath] = errors.effect
        self._errors[:tags, layout.clock.start] = -1e-6 * rig.carrier_m_per_clock_s
        self._errors[:tags, layout.ambiguities_m] = np.eye(tags)
        self._errors[tags:, layout.offsets] = np.eye(others)

    @property
    def trouble(self) -> str:
        return DISAGREE if self._dissent.doubted or not plausible(self.belief.point.vector) else ""

    def mount(self) -> Mount:
        belief, part = self.belief, self._layout.mount
        if self._mount is None or self._mount[0] is not belief:
            self._mount = belief, self._geometry.mount(belief.point.vector[part], belief.cov[part, part])
        return self._mount[1]

    def unmodelled(self) -> np.ndarray:
        variances, vector = np.zeros(INERTIAL), self.belief.point.vector
        variances[ATTITUDE] = IMU_AXES_SIGMA_RAD**2
        range_m = float(np.linalg.norm(vector[POSITION] - vector[self._layout.terminal_m]))
        blind_m = min(BLIND_HEIGHT_M_SQRT_S * self.heights.blind_s**0.5, ELEVATION_SIGMA_RAD * range_m)
        flown_m = np.linalg.norm(vector[POSITION] - self._first_m)
        level_m = np.hypot(LEVEL_SIGMA_M, LEVEL_SIGMA_RAD * flown_m)
        variances[POSITION] = np.square([level_m, level_m, blind_m])
        return variances

    def calibration(self, origin_m: np.ndarray) -> dict[str, float | list[float]]:
        layout, vector = self._layout, self.belief.point.vector
        return {
            "terminal_position_m": (vector[layout.terminal_m] - origin_m).tolist(),
            "terminal_yaw_deg": float(np.degrees(vector[layout.terminal_yaw])),
            "tag_clock_ppm": float(vector[layout.clock][1]),
            "time_offset_s": float(vector[layout.time_offset]),
        }

    def drift(self, dt_s: float, predicted: Point, fix: Fix | None) -> tuple[np.ndarray, np.ndarray]:
        layout = self._layout
        decay, variance = np.ones(layout.size), np.zeros(layout.size)
        variance[layout.shifts] = 1e-10 * dt_s
        variance[layout.ambiguities_m] = AMBIGUITY_WALK_M_SQRT_S**2 * dt_s
        places_m = self._tag_places(self.belief.point), self._tag_places(predicted)
        decay[layout.multipath], variance[layout.multipath] = self._multipath.drift(dt_s, *places_m)
        transition, noise = np.diag(decay), np.diag(variance)
        transition[layout.clock.start, layout.clock.start + 1] = self._radio_step_s(dt_s, fix)
        walk = np.array([[dt_s**3 / 3, dt_s**2 / 2], [dt_s**2 / 2, dt_s]])
        noise[layout.clock, layout.clock] = CLOCK_WALK_PPM_SQRT_S**2 * walk
        own = slice(FIRST_SLOW, FIRST_SLOW + layout.slow)
        return transition[own, own], noise[own, own]

    def observe(self, step: Step, fix: Fix) -> bool:
        if self._gauge:
            step.measurements.append(self._gauge)
            self._gauge = None
        heard = np.flatnonzero(np.isfinite(fix.range_m + fix.angle_rad + fix.carrier_m))
        if not len(heard):
            return False
        if step.belief.horizontal_sigma_m > 1.5 + MAX_LINEAR_SHARE * fix.range_m[heard].min():
            self._reacquire(step, fix)
            return False
        if rest := rest_measurement(self.sensors.imu, step.belief):
            step.measurements.append(rest)
        self._follow_antennas(step, fix.antennas_ok.tobytes())
        return self._fuse(step, fix, heard)

    def _follow_antennas(self, step: Step, working: bytes) -> None:
        shifts, others = self._layout.shifts, 1 + len(self._geometry.axes)
        self._first_antennas = self._first_antennas or working
        changed = working != self._first_antennas
        self._errors[-others:, shifts] = changed * np.eye(others)
        if changed and working != self._other_antennas:
            self._other_antennas = working
            for index in range(shifts.start, shifts.stop):
                step.loosen(index, ANTENNA_SHIFT_M if index == shifts.start else ANTENNA_SHIFT)

    def _fuse(self, step: Step, fix: Fix, heard: np.ndarray) -> bool:
        """Adds a row for each tag's carrier, and one each for the tags' mean range and cosines."""
        belief, count = step.belief, len(heard)
        turn_rad_s = self.sensors.imu.mean_gyro(belief.t_s) - belief.point.vector[GYRO_BIAS]
        values, by_state = sight_tags(self._geometry, self._layout, belief.point, turn_rad_s)
        measured = self._geometry.measured(fix)[heard]
        tag_misses = values[heard] - measured
        self._multipath.learn(tag_misses[:, 1])
        shares, sigmas = self._weigh_tags(fix, heard, tag_misses)

        others = np.arange(values.shape[1])
        mix = np.zeros((count + len(others), *values.shape))
        mix[np.arange(count), heard, 0] = 1
        mix[count + others, heard[:, None], others] = shares
        mix = mix.reshape(len(mix), -1)
        errors = self._errors[np.concatenate([heard, len(values) + others])]
        jacobian = mix @ by_state.reshape(values.size, -1) + errors
        predicted = mix @ values.ravel() + errors @ belief.point.vector
        cov = jacobian @ belief.cov @ jacobian.T + np.diag(sigmas**2)

        slips = self._slips.mend(fix, heard, predicted[:count] - fix.carrier_m[heard], cov[:count, :count])
        ambiguities, fresh_m = self._layout.ambiguities_m, FRESH_AMBIGUITY_M + cov[0, 0] ** 0.5
        for tag in heard[slips.afresh]:
            step.loosen(ambiguities.start + tag, fresh_m)
        self._multipath.learn_breaks(slips.broken / count)
        if slips.together:
            step.loosen(ambiguities, fresh_m)
        wanted = np.concatenate(
            [(fix.carrier_m + self._slips.offsets_m)[heard], (shares * measured).sum(axis=0)]
        )
        surprises = (np.abs(predicted - wanted) / np.sqrt(cov.diagonal()))[count:]
        weights = 1 / sigmas
        weights[:count] *= slips.usable
        weights[count:] *= (surprises < GATE_SIGMAS) / np.sqrt(np.maximum(surprises / ROBUST_SIGMAS, 1))
        column = weights[:, None]
        step.measurements.append(
            sweep_measurement(
                self._geometry, self._layout, turn_rad_s, column * mix, column * errors, weights * wanted
            )
        )
        self._dissent.add(surprises.max(), slips.contradicting / count)
        if self._dissent.calm and not self.trouble:
            self.calm_belief = self.belief
        return bool(surprises.max() < GATE_SIGMAS)

    def _weigh_tags(self, fix: Fix, heard: np.ndarray, misses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each tag's share in the mean range and cosines, and the white noise of every row."""
        errors, snr_db = self._multipath, fix.snr_db[heard]
        # A tag in a fade has lost its direct path but kept its reflections.
        fade = np.maximum(10 ** ((_median(snr_db) - snr_db) / 20), 1)
        typical = np.concatenate([[multipath.RANGE_WHITE_M], multipath.COSINE_WHITE * errors.cosine_sigmas])
        apart = np.abs(misses - _median(misses)) / (2.5 * typical)
        # A tag that is far out in range or angle took a reflection for the direct path: both are wrong.
        doubt = fade * np.maximum(apart.max(axis=1), 1)
        weights = doubt[:, None] ** -2.0 / (doubt**-2.0).sum()
        carrier_m = multipath.CARRIER_WHITE_M * errors.harshness * doubt
        return weights, np.concatenate([carrier_m, typical / np.sqrt((doubt**-2.0).sum())])

    def _reacquire(self, step: Step, fix: Fix) -> None:
        """Bring a position that has drifted far back near enough for the real model."""
        place_m = self._geometry.locate(fix)
        jacobian = np.eye(2, self._layout.size, POSITION.start)
        step.measurements.append(linear(jacobian, place_m[:2], 0.7 + 0.05 * float(np.linalg.norm(place_m))))

    def _tag_places(self, point: Point) -> np.ndarray:
        levers_m = self._geometry.tag_weights @ point.vector[self._layout.mount].reshape(-1, 3)
        return point.position_m + levers_m @ point.rotation.T

    def _radio_step_s(self, dt_s: float, fix: Fix | None) -> float:
        """The step by the radio's count of sweeps: at 20 ppm, 1 ms of jitter would be a centimetre."""
        if fix is None:
            self._radio_s = None if self._radio_s is None else self._radio_s + dt_s
            return dt_s
        before_s, self._radio_s = self._radio_s, fix.index * self._rig.sweep_s
        if before_s is None or abs(self._radio_s - before_s - dt_s) > self._rig.sweep_s / 2:
            return dt_s
        return self._radio_s - before_s


def _median(values: np.ndarray) -> np.ndarray:
    """Along the first axis, at a tenth of NumPy's cost for so few."""
    ordered = np.sort(values, axis=0)
    return (ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2
