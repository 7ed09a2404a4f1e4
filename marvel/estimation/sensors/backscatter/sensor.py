"""The backscatter tags as a sensor: a row for each tag's carrier, and for their mean range and cosines."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from marvel.estimation.parameters import BackscatterParameters
from marvel.estimation.sensors.backscatter import multipath, quality
from marvel.estimation.sensors.backscatter.carriers import CarrierMemory, Carriers
from marvel.estimation.sensors.backscatter.factors import Sight, Sweep, keep_unobservable
from marvel.estimation.sensors.backscatter.geometry import Geometry
from marvel.estimation.sensors.sensor import DISAGREE, KNOWN_MOUNT_RAD, MIRRORED, Guess, Mount, Radio
from marvel.estimation.state import ATTITUDE, CLIMB, GYRO_BIAS, HEIGHT, POSITION, VELOCITY, Belief, Point
from marvel.estimation.step import Step
from marvel.messages import Fix
from marvel.radio.clock_check import clock_fault
from marvel.radio.health import reception_fault

# Each component of a unit vector that may point anywhere has a variance of a third.
_ANY_AXIS_SIGMA = (1 / 3) ** 0.5
# Distances over which the ground's pull on the carriers changes. The second part returns on every lap.
_GROUND_LENGTHS_M = np.array([30.0, 3000.0])
# How far losing an antenna moves the range and a cosine.
_LOST_ANTENNA_M, _LOST_ANTENNA_COSINE = 0.2, 0.04
# How long an error of the climb rate lasts, with a source of height and without.
_CLIMB_ERROR_S, _BLIND_CLIMB_ERROR_S = 2.0, 30.0
# A first position is good to this, plus a share of the range. Its height is taken as the terminal's.
_ROUGH_M, _ROUGH_SHARE, _MOST_ROUGH_M = 1.0, 0.1, 4.0
_LEAST_FIXES = 3
_TURN_ERROR_S = 0.5  # how long an error of the turn rate lasts
# The estimate's departure from the measured bearing: its averaging time, and the share that counts as error.
_DEPARTURE_S, _DEPARTURE_SHARE = 1.5, 0.3
_START_M, _SEARCH_RAD_SQRT_S = 0.006, 0.5
# The mirror state is too stiff to change the estimate. It only gathers the evidence for a mirror image.
_MIRROR_SIGMA = 1e-4
# Multipath makes a few log odds by chance. While it has any, a start waits until it has this much data.
_MIRRORED_LOG_ODDS, _DOUBTED_S = 15.0, 8.0
# An IMU with wrong axes is fitted by bending the tags' frame. A start is refused beyond this.
_BENT_SIGMAS = 4.5
# Within this sine of the array's axis, or this many of its own sizes from the terminal, the model is poor.
_BESIDE_SINE, _CLOSE_SIZES = 0.26, 8.0
_CURVED_SINE, _LEAST_SINE = 0.4, 0.05


@dataclass
class _Memory:
    carriers: CarrierMemory
    place: multipath.Surroundings = field(default_factory=multipath.Surroundings)
    first_antennas: str = ""
    other_antennas: str = ""
    first_cosine: float = np.nan  # of the tags at the first start
    surveyed: bool = False
    departure: float = 0.0  # the estimate's cosine, less the measured one
    predicted_m: np.ndarray = field(default_factory=lambda: np.empty(0))  # the position, in the last step


class Backscatter(Radio):
    params: BackscatterParameters
    witnesses_imu, caution = True, (1.7, 1.7, 1.3)
    suspects = (
        "that the vehicle is not behind the terminal, the rig, the cables, and the IMU's axes and clock"
    )

    def setup(self) -> None:
        params, rig = self.params, self.context.rig
        self.geometry = geometry = Geometry(rig)
        self._multipath = multipath.Multipath(geometry, params)
        self._carriers = Carriers(self)
        self.memory = _Memory(self._carriers.new_memory())
        tags, cosines = len(rig.tags), len(geometry.axes)

        sigmas = self._multipath.sigmas(self.memory.place)
        self._biases = self.declare("multipath", sigmas, parameters=self._multipath.parameters)
        # The ground's reflection makes the carriers seem to come from another elevation.
        self._elevation = self.declare("elevation", [params.ground_cosine] * 2)
        # How the range and each cosine differ while other antennas work than at the start.
        self._shifts = self.declare("shifts", [1e-3] * (1 + cosines))
        offset_sigmas = [params.range_offset_m, *(params.cosine_offset * geometry.cosine_noise)]
        self._offsets = self.declare("offsets", offset_sigmas, lasting=True)
        self._scale = self.declare(
            "scale", params.cosine_scale_error * geometry.cosine_noise[0], lasting=True
        )
        self._mirror = self.declare("mirror", _MIRROR_SIGMA)
        self.time_offset = self.declare("time_offset_s", params.time_offset_s, lasting=True)
        # In the IMU's frame: the tags' centre [m], then each axis that the tags span. Free vectors, not a
        # rotation, so the carrier is linear in them and no first guess is needed.
        mount_sigmas = [params.lever_arm_m] * 3 + [_ANY_AXIS_SIGMA] * geometry.tag_axes.size
        self.mount_vectors = self.declare("mount", mount_sigmas, lasting=True)
        self.lever = slice(self.mount_vectors.start, self.mount_vectors.start + 3)
        self._transport = partial(keep_unobservable, mount=self.mount_vectors)

        # What the states that are not geometry add to each carrier, the range and each cosine.
        self._errors = np.zeros((tags + 1 + cosines, self.mount_vectors.stop))
        self._errors[:, self._biases] = self._multipath.effect
        self._errors[:tags, self._carriers.clock.start] = -1e-6 * rig.carrier_m_per_clock_s
        self._errors[:tags, self._carriers.ambiguities] = np.eye(tags)
        self._errors[tags:, self._offsets] = np.eye(1 + cosines)

    def with_rig(self, prior: Belief) -> Belief:
        rig = self.context.rig
        if not rig.extrinsic:
            return prior
        axes = self.geometry.tag_axes @ Rotation.from_quat(rig.extrinsic.quat_xyzw).as_matrix().T
        known = rig.extrinsic_sigma
        sigma = np.repeat([known.position_m, np.radians(known.angle_deg)], [3, axes.size])
        return prior.with_part(
            self.mount_vectors, np.r_[rig.extrinsic.position_m, axes.ravel()], np.diag(sigma**2)
        )

    def inherit(self, memory: _Memory) -> None:
        for name in ("first_cosine", "first_antennas", "surveyed"):
            setattr(self.memory, name, getattr(memory, name))

    def guesses(self, observations: Sequence[Fix]) -> list[Guess] | str:
        if not observations:
            return self.silence
        places_m = [self.geometry.locate(fix) for fix in observations if np.isfinite(fix.range_m).sum() >= 2]
        if len(places_m) < _LEAST_FIXES:
            return "too few radio fixes: at least two tags must be heard, several times a second"
        place_m = np.median(places_m, axis=0) * [1, 1, 0]
        sigma_m = min(_ROUGH_M + _ROUGH_SHARE * float(np.linalg.norm(place_m)), _MOST_ROUGH_M)
        return [Guess(place_m, np.full(3, sigma_m))]

    def fault(self, observations: Sequence[Fix]) -> str:
        return reception_fault(observations) or clock_fault(self.context.rig, observations)

    def predict(self, step: Step, fix: Fix | None) -> None:
        memory, params, before = self.memory, self.params, step.before
        if np.isnan(memory.first_cosine):
            memory.first_cosine = float(self.geometry.sight(before.point.position_m)[0][1])
            memory.surveyed = self.context.is_surveyed
        step.transport = self._transport
        self._carriers.predict(step, fix, memory.carriers, self.level("clock_walk_ppm_sqrt_s"))
        kept = self._multipath.kept(
            step.dt_s, self._tag_places(step.carried) - self._tag_places(before.point)
        )
        sigmas = self._multipath.sigmas(
            memory.place, np.array([*map(self.level, self._multipath.parameters)])
        )
        step.decay(self._biases, kept, sigmas**2 * (1 - kept**2))
        x_m, y_m, z_m = (step.carried.position_m - before.point.position_m).tolist()
        changed_m = np.hypot(x_m, y_m) + multipath.CLIMB_WEIGHT * abs(z_m) + multipath.CREEP_M_S * step.dt_s
        kept = np.exp(-changed_m / _GROUND_LENGTHS_M)
        step.decay(self._elevation, kept, params.ground_cosine**2 * (1 - kept**2))
        step.transition[self._biases.start + len(self.geometry.tag_weights), self._elevation] = z_m
        # The range curves with height. While both the height and the climb are unsure, so is its rate.
        cov, place_m, ambiguities = before.cov, before.point.position_m, self._carriers.ambiguities
        rate_m2_s2 = cov[HEIGHT, HEIGHT] * cov[CLIMB, CLIMB] / max(place_m @ place_m, 1.0)
        is_brief = self.context.height_ok or not self.context.has_heading  # a start lasts only seconds
        lasts_s = _CLIMB_ERROR_S if is_brief else _BLIND_CLIMB_ERROR_S
        step.noise[ambiguities, ambiguities] += rate_m2_s2 * lasts_s * step.dt_s
        # A correction across the line of sight must not change the range, so it is bent round the terminal.
        if len(memory.predicted_m):
            straight_m = memory.predicted_m @ place_m / max(np.linalg.norm(memory.predicted_m), 1e-9)
            step.shift[POSITION] += place_m * (straight_m / max(np.linalg.norm(place_m), 1e-9) - 1)
        memory.predicted_m = step.carried.position_m
        apart = self.geometry.tag_weights[:, 1:]
        step.noise[ambiguities, ambiguities] += apart @ apart.T * self._unseen_turn_rad2_s(before) * step.dt_s
        if fix and fix.antennas_ok.sum() > 1 and np.isfinite(fix.range_m).any():
            self._follow_antennas(step, fix)

    def observe(self, step: Step, fix: Fix | None) -> bool:
        if fix is None or not len(
            heard := np.flatnonzero(np.isfinite(fix.range_m + fix.angle_rad + fix.carrier_m))
        ):
            return False
        belief, count = step.predicted, len(heard)
        turn_rad_s = self.context.onboard.imu.mean_gyro(belief.t_s) - belief.point[GYRO_BIAS]
        sight = Sight(self.geometry, self.mount_vectors, self.time_offset.start, turn_rad_s)
        values, by_state = sight(belief.point)
        measured = self.geometry.measured(fix)[heard]
        tag_misses = values[heard] - measured
        shares, sigmas = self._weigh_tags(fix, heard, tag_misses)
        sigmas = np.hypot(sigmas, self._curvature(belief, count, values[0, 0]))

        others = np.arange(values.shape[1])
        mix = np.zeros((count + len(others), *values.shape))
        mix[np.arange(count), heard, 0] = 1
        mix[count + others, heard[:, None], others] = shares[:, None]
        errors = self._error_rows(step, fix, heard, values[0, 1])
        errors[count + 1, self._mirror] = shares @ measured[:, 1] - self.memory.first_cosine
        sweep = Sweep(
            sight, mix.reshape(len(mix), -1), errors, np.append(fix.carrier_m[heard], shares @ measured)
        )
        misses, jacobian = sweep.of(belief.point, values, by_state)
        departure = shares @ tag_misses[:, 1] - self.memory.departure
        self.memory.departure += departure * self.context.rig.sweep_s / _DEPARTURE_S
        offsets_m = self._carriers.follow(step, fix, heard, misses[:count], self.memory.carriers)
        sweep.measured[:count] += offsets_m
        misses[:count] -= offsets_m

        names = ["carrier_noise_m"] * count + ["range_noise_m"] + ["cosine_noise_spreads"] * (len(others) - 1)
        names = [f"{self.name}.{each}" for each in names]
        missed = step.add(sweep, sigmas, self.params, names, (misses, jacobian), unreliable=len(others))
        seen = multipath.spread(tag_misses[:, 1]) / self.geometry.cosine_noise[0] if count > 1 else np.nan
        self.memory.place.learn(seen)
        return bool(missed[count:].max() < self.params.gate_sigmas)

    def trouble(self, belief: Belief) -> str:
        # Over a long hover, noise alone would look like a mirror image.
        # But a surveyed start has had no other test.
        is_tested = self.context.has_heading and not self.context.is_surveyed
        if not is_tested and self._mirrored_log_odds(belief) > _MIRRORED_LOG_ODDS:
            return (
                f"{MIRRORED}: check that the vehicle is not behind the terminal,"
                " the antennas' order and the IMU's signs, then turn and tilt it"
            )
        if self.context.has_heading:
            return ""
        place = self.mount_vectors
        is_bent = self.geometry.bent_sigmas(belief.point[place], belief.cov[place, place]) > _BENT_SIGMAS
        return DISAGREE if is_bent else ""

    def is_in_doubt(self, belief: Belief, span_s: float, has_failed: bool) -> bool:
        # Only the turning and tilting that show the mount can clear an IMU that has fitted badly.
        is_untested = has_failed and self.mount(belief).sigma_rad > KNOWN_MOUNT_RAD
        is_doubted = self._mirrored_log_odds(belief) > 0 and span_s < _DOUBTED_S
        return self._sine(belief) < _BESIDE_SINE or is_untested or is_doubted

    def widened(self, belief: Belief, position_cov_m2: np.ndarray) -> np.ndarray:
        # Towards the array's axis the cosine curves, and the vehicle may as well be behind that axis.
        sine, place_m = max(self._sine(belief), _LEAST_SINE), belief.point.position_m
        stretch = np.array([max(_CURVED_SINE / sine, 1.0), 1, 1])
        # What the estimate puts down to multipath may be its own error instead.
        across_m = np.array([-place_m[1], place_m[0], 0]) / max(sine, _CURVED_SINE)
        across_m *= _DEPARTURE_SHARE * self.memory.departure
        return position_cov_m2 * np.outer(stretch, stretch) + np.outer(across_m, across_m)

    def advice(self, belief: Belief) -> list[str]:
        mount = self.context.mount
        if (
            mount
            and mount.sigma_rad < KNOWN_MOUNT_RAD
            and belief.point.rotation[2] @ mount.imu_T_tags[:3, 2] < -0.5
        ):
            return ["the tags are upside down: check their order and the IMU's signs"]
        return []

    def limit(self, belief: Belief) -> str:
        if not self.memory.first_antennas:
            return ""
        if np.linalg.norm(belief.point.position_m) < _CLOSE_SIZES * self.geometry.radius_m:
            return "the vehicle is close to the terminal, where the bearing is poor: move it further away"
        if self._sine(belief) < _BESIDE_SINE:
            return "the vehicle is beside the antennas, where the bearing is poor: bring it in front of them"
        return ""

    def mount(self, belief: Belief) -> Mount:
        place = self.mount_vectors
        return self.geometry.mount(belief.point[place], belief.cov[place, place])

    def calibration(self, belief: Belief, origin_m: np.ndarray) -> dict[str, float | list[float]]:
        point = belief.point
        return {
            "terminal_position_m": (-origin_m).tolist(),
            "terminal_yaw_deg": float(np.degrees(point[self._offsets][1] * self._yaw_per_offset)),
            "tag_clock_ppm": float(point[self._carriers.clock][1]),
            "time_offset_s": float(point[self.time_offset][0]),
        }

    def _mirrored_log_odds(self, belief: Belief) -> float:
        """A mirror state of 2 would turn the sign of the measured cosine. This is the evidence for that."""
        variance = belief.cov[self._mirror, self._mirror].item()
        return 2 * belief.point[self._mirror].item() / variance - 2 * (1 / variance - _MIRROR_SIGMA**-2)

    @property
    def _yaw_per_offset(self) -> float:
        """An offset of the cosine is all but a turn of the terminal, so that turn is kept out of the world.

        The world's heading is then that in which the first bearing is as measured, unless it was surveyed.
        """
        return 0.0 if self.memory.surveyed else 1 / _cosine_slope(self.memory.first_cosine)

    def _weigh_tags(self, fix: Fix, heard: np.ndarray, misses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each tag's share in the mean range and cosines, and the white noise of every row."""
        params, place = self.params, self.memory.place
        cosine_sigma = params.cosine_noise_spreads * self.level("cosine_noise_spreads") * place.spread
        range_sigma_m = params.range_noise_m * self.level("range_noise_m")
        typical = np.concatenate([[range_sigma_m], cosine_sigma * self.geometry.cosine_noise])
        scales = quality.noise_scales(fix, heard)
        scales *= quality.oddness(misses, scales[:, None] * typical)
        weights = scales**-2.0
        carrier_m = params.carrier_noise_m * self.level("carrier_noise_m") * place.carrier_scale * scales
        return weights / weights.sum(), np.concatenate([carrier_m, typical / weights.sum() ** 0.5])

    def _follow_antennas(self, step: Step, fix: Fix) -> None:
        """Each antenna has its own phase error, so losing one moves the range and the cosines."""
        memory, working = self.memory, fix.antennas_ok.tobytes().hex()
        memory.first_antennas = memory.first_antennas or working
        if working not in (memory.first_antennas, memory.other_antennas):
            memory.other_antennas = working
            step.reset(
                self._shifts, 0.0, [_LOST_ANTENNA_M] + [_LOST_ANTENNA_COSINE] * len(self.geometry.axes)
            )

    def _error_rows(self, step: Step, fix: Fix, heard: np.ndarray, cosine: float) -> np.ndarray:
        memory, tags = self.memory, len(fix.range_m)
        errors = np.zeros((len(self._errors), len(step.shift)))
        errors[:, : self._errors.shape[1]] = self._errors
        heights_m = self._tag_places(step.predicted.point)[:, 2]
        errors[:tags, self._elevation] = (heights_m - heights_m.sum() / tags)[:, None]
        errors[tags + 1, self._offsets.start + 1] -= self._yaw_per_offset * _cosine_slope(cosine)
        errors[tags + 1, self._scale] = cosine - memory.first_cosine
        if fix.antennas_ok.tobytes().hex() != memory.first_antennas:
            errors[tags:, self._shifts] = np.eye(len(errors) - tags)
        return errors[np.concatenate([heard, np.arange(tags, len(errors))])]

    def _curvature(self, belief: Belief, count: int, range_m: float) -> np.ndarray:
        """The second-order error of each row, which matters at the start and after a gap."""
        variances = belief.cov.diagonal()
        turn_rad2, place_m2 = variances[ATTITUDE].sum(), variances[POSITION][:2].sum()
        range_m = max(range_m, 1.0)
        carrier_m = self.geometry.radius_m * turn_rad2 / 2 + _START_M * self.context.is_searching
        return np.repeat(
            [carrier_m, place_m2 / range_m / 2, place_m2 / range_m**2 / 2],
            [count, 1, len(self.geometry.axes)],
        )

    def _unseen_turn_rad2_s(self, belief: Belief) -> float:
        """The tags' differences are the mount times a turn. This is the product of the errors of both."""
        if self.context.is_searching:
            return _SEARCH_RAD_SQRT_S**2
        variances, place_m = belief.cov.diagonal(), belief.point.position_m
        rate_rad2_s2 = variances[GYRO_BIAS].sum() + variances[VELOCITY].sum() / max(place_m @ place_m, 1.0)
        return variances[self.lever.stop : self.mount_vectors.stop].sum() * rate_rad2_s2 * _TURN_ERROR_S

    def _tag_places(self, point: Point) -> np.ndarray:
        levers_m = self.geometry.tag_weights @ point[self.mount_vectors].reshape(-1, 3)
        return point.position_m + levers_m @ point.rotation.T

    def _sine(self, belief: Belief) -> float:
        """Of the angle between the vehicle and the antennas' plane. It is 1 until they hear a tag."""
        x_m, y_m, z_m = belief.point.position_m.tolist()
        return x_m / max(math.hypot(x_m, y_m, z_m), 1e-9) if self.memory.first_antennas else 1.0


def _cosine_slope(cosine: float) -> float:
    """Of the cosine along the array, by the bearing."""
    return max(1 - cosine**2, 0.04) ** 0.5
