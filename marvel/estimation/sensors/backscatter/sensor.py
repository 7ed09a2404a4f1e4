"""The backscatter tags as a sensor: a row for each tag's carrier, and for their mean range and cosines."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from marvel.estimation.innovation import FailureRate
from marvel.estimation.parameters import BackscatterParameters
from marvel.estimation.sensors.backscatter import multipath, quality
from marvel.estimation.sensors.backscatter.factors import Sight, Sweep, keep_unobservable
from marvel.estimation.sensors.backscatter.geometry import Geometry
from marvel.estimation.sensors.backscatter.slips import Slips, Verdict
from marvel.estimation.sensors.sensor import DISAGREE, Mount, Radio
from marvel.estimation.state import ATTITUDE, CLIMB, GYRO_BIAS, HEIGHT, POSITION, Belief, Point
from marvel.estimation.step import Step, linear
from marvel.messages import Fix

# Each component of a unit vector that may point anywhere has a variance of a third.
_ANY_AXIS_SIGMA = (1 / 3) ** 0.5
_ANY_CLOCK_PPM = 25.0
# A link's time stamps jitter by less than this. A larger difference from the count of sweeps is real.
_JITTER_S = 0.01
# Most of the carriers at once is graver than a fade, and counts this many times.
_GRAVE = 3


@dataclass
class _Memory:
    slips: Slips
    place: multipath.Surroundings
    failures: FailureRate = field(default_factory=FailureRate)
    contradicts: bool = False
    broken_s: float = -np.inf  # when the carriers last showed that the estimate was wrong
    radio_s: float = np.nan  # by the count of sweeps
    first_antennas: str = ""
    other_antennas: str = ""
    first_cosines: np.ndarray = field(default_factory=lambda: np.empty(0))  # of the tags at the first start
    surveyed: bool = False


class Backscatter(Radio):
    params: BackscatterParameters

    def setup(self) -> None:
        params, rig = self.params, self.suite.rig
        self.geometry = geometry = Geometry(rig)
        self._multipath = multipath.Multipath(geometry, params)
        self._resolution_m = quality.range_resolution_m(rig)
        self.memory = _Memory(
            Slips.of(rig.carrier_m_per_cycle),
            multipath.Surroundings(params.usual_spread, params.usual_impurity),
        )
        tags, cosines = len(rig.tags), len(geometry.axes)

        # How far ahead the tag clock is [us], and its rate [ppm]. The ambiguities hold its first phase.
        self.clock = self.declare(
            "clock", [1e-3, params.clock_ppm], parameters=("clock_walk_ppm_sqrt_s",) * 2
        )
        self._ambiguities = self.declare("ambiguities_m", [0.1] * tags, walk=params.ambiguity_walk_m_sqrt_s)
        sigmas = self._multipath.sigmas(self.memory.place)
        self._biases = self.declare("multipath", sigmas, parameters=self._multipath.parameters)
        # The ground's reflection makes the carriers seem to come from another elevation.
        # Part of that is the same on every lap, so that a long flight cannot average it away.
        self._elevation = self.declare("elevation", [params.ground_cosine] * 2)
        # How the range and each cosine differ while other antennas work than at the start.
        self._shifts = self.declare("shifts", [1e-3] * (1 + cosines))
        offset_sigmas = [params.range_offset_m, *(params.cosine_offset * geometry.cosine_noise)]
        self._offsets = self.declare("offsets", offset_sigmas, lasting=True)
        self._scale = self.declare(
            "scale", params.cosine_scale_error * geometry.cosine_noise[0], lasting=True
        )
        self.time_offset = self.declare("time_offset_s", params.time_offset_s, lasting=True)
        # In the IMU's frame: the tags' centre [m], then each axis that the tags span. Free vectors, not a
        # rotation, so the carrier is linear in them and no first guess is needed.
        mount_sigmas = [params.lever_arm_m] * 3 + [_ANY_AXIS_SIGMA] * geometry.tag_axes.size
        self.mount_vectors = self.declare("mount", mount_sigmas, lasting=True)

        self._reset = partial(keep_unobservable, origin=self.suite.origin.place, mount=self.mount_vectors)

        # What the states that are not geometry add to each carrier, the range and each cosine.
        self._errors = np.zeros((tags + 1 + cosines, self.mount_vectors.stop))
        self._errors[:, self._biases] = self._multipath.effect
        self._errors[:tags, self.clock.start] = -1e-6 * rig.carrier_m_per_clock_s
        self._errors[:tags, self._ambiguities] = np.eye(tags)
        self._errors[tags:, self._offsets] = np.eye(1 + cosines)

    def begun(self, prior: Belief, clock_ppm: float | None, spread: float, surveyed: bool) -> Belief:
        """A start's prior, with what the first fixes say of the tag clock and the reflections."""
        memory = self.memory
        memory.place.spread = min(spread, self.params.most_spread)
        if not len(memory.first_cosines):
            memory.first_cosines, memory.surveyed = (
                self.geometry.sight(prior.point.position_m)[0][1:],
                surveyed,
            )
        rate_sigma_ppm = _ANY_CLOCK_PPM if clock_ppm is None else self.params.clock_ppm
        prior = prior.with_part(
            self.clock, np.array([0, clock_ppm or 0]), np.diag([1e-3, rate_sigma_ppm]) ** 2
        )
        sigmas = self._multipath.sigmas(memory.place)
        return prior.with_part(self._biases, 0 * sigmas, np.diag(sigmas**2))

    def inherit(self, memory: _Memory) -> None:
        for name in ("first_cosines", "first_antennas", "surveyed"):
            setattr(self.memory, name, getattr(memory, name))

    def predict(self, step: Step, fix: Fix | None) -> None:
        places_m = self._tag_places(step.before.point), self._tag_places(step.carried)
        step.decay(self._biases, *self._multipath.drift(step, self.memory.place, *places_m))
        params, moved_m = self.params, step.carried.position_m - step.before.point.position_m
        changed_m = (
            np.hypot(*moved_m[:2]) + params.climb_weight * abs(moved_m[2]) + params.creep_m_s * step.dt_s
        )
        kept = np.exp(-changed_m / np.array([params.ground_length_m, params.ground_lasting_m]))
        step.decay(self._elevation, kept, params.ground_cosine**2 * (1 - kept**2))
        step.transition[self._biases.start + len(places_m[0]), self._elevation] = moved_m[2]
        dt_s, clock = step.dt_s, self.clock
        step.transition[clock.start, clock.start + 1] = self._radio_step_s(dt_s, fix)
        walk = np.array([[dt_s**3 / 3, dt_s**2 / 2], [dt_s**2 / 2, dt_s]])
        step.noise[clock, clock] = self.params.clock_walk_ppm_sqrt_s**2 * walk
        # The range curves with height. While both the height and the climb are unsure, so is its rate.
        cov, place_m = step.before.cov, step.before.point.position_m
        rate_m2_s2 = cov[HEIGHT, HEIGHT] * cov[CLIMB, CLIMB] / max(place_m @ place_m, 1.0)
        lasts_s = params.climb_error_s if self.suite.height.is_fit(step.t_s) else params.blind_climb_error_s
        step.noise[self._ambiguities, self._ambiguities] += rate_m2_s2 * lasts_s * dt_s

    def observe(self, step: Step, fix: Fix | None) -> bool:
        step.resets.append(self._reset)
        if fix is None:
            return False
        heard = np.flatnonzero(np.isfinite(fix.range_m + fix.angle_rad + fix.carrier_m))
        if not len(heard):
            return False
        sigma_m = np.hypot(*step.predicted.sigma(POSITION)[:2])
        if sigma_m > self.params.linear_m + self.params.linear_share * fix.range_m[heard].min():
            self._reacquire(step, fix)
            return False
        return self._fuse(step, fix, heard)

    @property
    def contradicts(self) -> bool:
        return self.memory.contradicts

    def trouble(self, belief: Belief) -> str:
        # With new ambiguities the carriers soon fit any attitude, so their calm is then no proof.
        distrusted = belief.t_s - self.memory.broken_s < self.params.distrust_s
        return DISAGREE if distrusted or self.memory.failures.too_high else ""

    def advice(self, belief: Belief) -> str:
        mount = self.suite.mount(belief)
        known = mount.sigma_rad < self.suite.settings.status.known_mount_rad
        if known and belief.point.rotation[2] @ mount.imu_T_tags[:3, 2] < -0.5:
            return "the tags are upside down: check their order and the IMU's signs"
        return ""

    def mount(self, belief: Belief) -> Mount:
        place = self.mount_vectors
        return self.geometry.mount(belief.point[place], belief.cov[place, place])

    def calibration(self, belief: Belief, origin_m: np.ndarray) -> dict[str, float | list[float]]:
        point = belief.point
        return {
            "terminal_position_m": (-origin_m).tolist(),
            "terminal_yaw_deg": float(np.degrees(point[self._offsets][1] * self._yaw_per_offset)),
            "tag_clock_ppm": float(point[self.clock][1]),
            "time_offset_s": float(point[self.time_offset][0]),
        }

    @property
    def _yaw_per_offset(self) -> float:
        """An offset of the cosine is all but a turn of the terminal, so that turn is kept out of the world.

        The world's heading is then that in which the first bearing is as measured, unless it was surveyed.
        """
        return 0.0 if self.memory.surveyed else 1 / _cosine_slope(self.memory.first_cosines[0])

    def _fuse(self, step: Step, fix: Fix, heard: np.ndarray) -> bool:
        params, memory, belief, count = self.params, self.memory, step.predicted, len(heard)
        turn_rad_s = self.suite.imu.mean_gyro(belief.t_s) - belief.point[GYRO_BIAS]
        sight = Sight(self.geometry, self.mount_vectors, self.time_offset.start, turn_rad_s)
        values, by_state = sight(belief.point)
        measured = self.geometry.measured(fix)[heard]
        tag_misses = values[heard] - measured
        shares, sigmas = self._weigh_tags(fix, heard, tag_misses)

        others = np.arange(values.shape[1])
        mix = np.zeros((count + len(others), *values.shape))
        mix[np.arange(count), heard, 0] = 1
        mix[count + others, heard[:, None], others] = shares[:, None]
        errors = self._error_rows(step, fix, heard, values[0, 1])
        sweep = Sweep(
            sight,
            mix.reshape(len(mix), -1),
            errors,
            np.concatenate([fix.carrier_m[heard], shares @ measured]),
        )
        misses, jacobian = sweep.of(belief.point, values, by_state)
        sigmas[:count] = np.hypot(sigmas[:count], self._curvature_m(belief, values[0, 0]))

        cov_m2 = jacobian[:count] @ belief.cov @ jacobian[:count].T + np.diag(sigmas[:count] ** 2)
        slips = memory.slips.repair(heard, fix.lock[heard], misses[:count], cov_m2, params)
        self._open_ambiguities(step, heard, slips, params.new_ambiguity_m + cov_m2[0, 0] ** 0.5)
        sweep.measured[:count] += memory.slips.offsets_m[heard]
        misses[:count] -= memory.slips.offsets_m[heard]

        names = ["carrier_noise_m"] * count + ["range_noise_m"] + ["cosine_noise_spreads"] * (len(others) - 1)
        innovations = step.add(
            sweep, sigmas, params, [f"{self.name}.{each}" for each in names], (misses, jacobian)
        )
        factor = step.factors[-1]
        # The test for slips has judged the carriers more sharply, each against the others.
        factor.weights[:count] = slips.usable / sigmas[:count]
        factor.cycles = np.concatenate([memory.slips.cycle_m[heard], np.zeros(len(others))])

        seen = multipath.spread(tag_misses[:, 1]) / self.geometry.cosine_noise[0] if count > 1 else np.nan
        memory.place.learn(seen, 1 - fix.purity[heard].sum() / count, slips.slipped / count, params)
        worst = innovations[count:].max()
        memory.contradicts = 2 * slips.contradicting > count
        failed = worst > params.disagree_sigmas or 2 * slips.contradicting >= count
        weight = (_GRAVE if memory.contradicts else 1) / params.disagree_sweeps
        memory.failures.add(float(failed), weight, params.doubt_share, params.calm_share)
        if memory.contradicts and memory.failures.too_high:
            memory.broken_s = step.t_s
        return bool(worst < params.gate_sigmas)

    def _weigh_tags(self, fix: Fix, heard: np.ndarray, misses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each tag's share in the mean range and cosines, and the white noise of every row."""
        params, place = self.params, self.memory.place
        cosine_sigmas = params.cosine_noise_spreads * place.spread * self.geometry.cosine_noise
        typical = np.concatenate([[params.range_noise_m], cosine_sigmas])
        scales = quality.noise_scales(fix, heard, self._resolution_m, params)
        scales *= quality.oddness(misses, scales[:, None] * typical, params)
        weights = scales**-2.0
        carrier_m = params.carrier_noise_m * place.carrier_scale(params) * scales
        return weights / weights.sum(), np.concatenate([carrier_m, typical / weights.sum() ** 0.5])

    def _error_rows(self, step: Step, fix: Fix, heard: np.ndarray, cosine: float) -> np.ndarray:
        params, memory, tags = self.params, self.memory, len(fix.range_m)
        errors = np.zeros((len(self._errors), len(step.shift)))
        errors[:, : self._errors.shape[1]] = self._errors
        heights_m = self._tag_places(step.predicted.point)[:, 2]
        errors[:tags, self._elevation] = (heights_m - heights_m.sum() / tags)[:, None]
        errors[tags + 1, self._offsets.start + 1] -= self._yaw_per_offset * _cosine_slope(cosine)
        errors[tags + 1, self._scale] = cosine - memory.first_cosines[0]

        # Each antenna has its own phase error, so losing one moves the range and the cosines.
        working = fix.antennas_ok.tobytes().hex()
        memory.first_antennas = memory.first_antennas or working
        if working != memory.first_antennas:
            errors[tags:, self._shifts] = np.eye(len(errors) - tags)
            if working != memory.other_antennas:
                memory.other_antennas = working
                step.jump(self._shifts.start, params.lost_antenna_range_m)
                for index in range(self._shifts.start + 1, self._shifts.stop):
                    step.jump(index, params.lost_antenna_cosine)
        return errors[np.concatenate([heard, np.arange(tags, len(errors))])]

    def _open_ambiguities(self, step: Step, heard: np.ndarray, slips: Verdict, sigma_m: float) -> None:
        for row in np.flatnonzero(slips.afresh | slips.repaired):
            cycle_m = self.memory.slips.cycle_m[heard[row]] * slips.known[row]
            step.jump(self._ambiguities.start + heard[row], sigma_m, cycle_m, bool(slips.repaired[row]))
        if slips.together:
            step.jump(self._ambiguities, sigma_m)

    def _curvature_m(self, belief: Belief, range_m: float) -> float:
        """The second-order error of a predicted carrier, which matters after a gap."""
        arm_m2 = self.geometry.radius_m * belief.cov[ATTITUDE, ATTITUDE].trace()
        return arm_m2 / 2

    def _reacquire(self, step: Step, fix: Fix) -> None:
        """Bring a position that has drifted far back near enough for the real model."""
        place_m, params = self.geometry.locate(fix), self.params
        sigma_m = (params.linear_m + params.linear_share * np.linalg.norm(place_m)) / 3
        step.add(linear(step.rows(POSITION)[:2], place_m[:2]), sigma_m)

    def _tag_places(self, point: Point) -> np.ndarray:
        levers_m = self.geometry.tag_weights @ point[self.mount_vectors].reshape(-1, 3)
        return point.position_m + levers_m @ point.rotation.T

    def _radio_step_s(self, dt_s: float, fix: Fix | None) -> float:
        """The step by the radio's count of sweeps: at 20 ppm, 1 ms of jitter would be a centimetre."""
        before_s = self.memory.radio_s
        self.memory.radio_s = fix.index * self.suite.rig.sweep_s if fix else before_s + dt_s
        counted_s = self.memory.radio_s - before_s
        return counted_s if abs(counted_s - dt_s) < _JITTER_S else dt_s


def _cosine_slope(cosine: float) -> float:
    """Of the cosine along the array, by the bearing."""
    return max(1 - cosine**2, 0.04) ** 0.5
