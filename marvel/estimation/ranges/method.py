"""Starting from plain ranges, with no prior on the pose or on how the anchors' frame lies."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from marvel.estimation.belief import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, POSITION, VELOCITY, Belief, Point
from marvel.estimation.ranges import gyro_bias, model, reckoning, start_fit
from marvel.estimation.ranges.anchors import OUTLIER_M, fix_a_point
from marvel.estimation.ranges.start_fit import ORIGIN, PATH, TURN, Fits, Samples
from marvel.estimation.ranges.tracker import RangesTracker
from marvel.estimation.rotations import exp
from marvel.estimation.sensors import Sensors
from marvel.estimation.settings import Settings
from marvel.estimation.tracker import Mount, blank_prior
from marvel.messages import Ranges
from marvel.rig import Placement, Rig

MIN_SPAN_S, MAX_GAP_S = 3.0, 1.5
# Under this much change of every anchor's range, by its median deviation, nothing has moved.
MIN_MOTION_M = 0.04
MIN_AGREEING = 0.72  # share of the ranges; one bad anchor in four passes, two in five do not
MAX_MEDIAN_MISS_M, MAX_STRAIN = 0.11, 30.0
MAX_TURN_SIGMA_RAD, MAX_PLACE_SIGMA_M = np.radians(10.0), 1.0
# A rival fit this far from the best must cost this much more, or the start is ambiguous.
RIVAL_RAD, RIVAL_M, RIVAL_COST = np.radians(25.0), 1.5, 12.0
# Level motion fits the anchors and their mirror image alike, so only a lead of the mirror counts.
MIRROR_COST = 2.0
# A tracker that knows its heading this well holds more than a fresh fit would.
SOUND_HEADING_RAD = np.radians(20.0)
MANUAL_SIGMA_M, MANUAL_SIGMA_RAD, TIME_OFFSET_SIGMA_S = 0.01, 0.02, 0.03


class RangesMethod:
    def __init__(self, rig: Rig, sensors: Sensors, settings: Settings) -> None:
        self._sensors, self._window = sensors, settings.window
        self._given = _mount(rig.extrinsic) if rig.extrinsic else None
        self._frame: model.Frame | None = None
        self._bias = gyro_bias.UNKNOWN
        self._last: RangesTracker | None = None

    def start(self, observations: Sequence[tuple[float, Ranges]]) -> RangesTracker | str:
        if self._last and not self._last.trouble and self._last.belief.sigma(ATTITUDE)[2] < SOUND_HEADING_RAD:
            return "the running estimate is still sound"
        samples = Samples.thinned(observations)
        gaps = np.flatnonzero(np.diff(samples.times_s) > MAX_GAP_S)
        if len(gaps):
            samples = Samples.thinned([pair for pair in observations if pair[0] > samples.times_s[gaps[-1]]])
        now_s, imu = observations[-1][0], self._sensors.imu
        self._bias = gyro_bias.bias_at_rest(imu, now_s) or self._bias
        if lacking := _lacking_data(samples, now_s):
            return lacking
        if not _has_moved(samples):
            return "no motion: pick the vehicle up and carry it round a loop, raising and lowering it"
        fits = start_fit.fit_start(samples, imu, self._bias)
        if not _agrees(fits):
            self._bias = gyro_bias.UNKNOWN  # what looked like rest may have been a slow turn
            return "the ranges and the IMU disagree: check the anchors' places, and both units and clocks"
        if lacking := _lacking_motion(fits):
            return lacking
        # A mirrored frame can fit passably, with the path upside down.
        mirrored = start_fit.fit_start(replace(samples, anchors_m=-samples.anchors_m), imu, self._bias)
        if mirrored.cost[0] < fits.cost[0] - MIRROR_COST:
            return "the anchors seem to be listed in a left-handed frame: change the sign of one axis"
        return self.tracker(samples, fits)

    def tracker(self, samples: Samples, fits: Fits) -> RangesTracker:
        """A tracker at the first sample. It takes in the same ranges again, so its prior is loose."""
        anchors_R_path, along = fits.anchors_R_path[0], fits.unknowns[0, PATH]
        centre_m = samples.anchors_m.mean(axis=0)
        # Levelling the frame before, by the least turn, keeps the world through a fresh start.
        before = self._frame or model.Frame(centre_m, np.eye(3))
        levelling = Rotation.align_vectors([0, 0, 1], before.level_R_anchors @ anchors_R_path[:, 2])[0]
        self._frame = frame = model.Frame(before.centre_m, levelling.as_matrix() @ before.level_R_anchors)
        level_R_path = frame.level_R_anchors @ anchors_R_path

        vector, cov = blank_prior(model.SIZE)
        sigma = np.zeros(model.SIZE)
        sigma[ATTITUDE] = 0.1, 0.1, 0.4
        vector[POSITION], sigma[POSITION] = frame.levelled(centre_m + fits.unknowns[0, ORIGIN]), 0.7
        vector[VELOCITY], sigma[VELOCITY] = level_R_path @ along[reckoning.VELOCITY], 0.5
        vector[GYRO_BIAS], sigma[GYRO_BIAS] = along[reckoning.GYRO_BIAS], self._bias.sigma_rad_s
        sigma[ACCEL_BIAS], sigma[model.LEVER] = start_fit.ACCEL_BIAS_SIGMA_M_S2, start_fit.LEVER_SIGMA_M
        sigma[model.OFFSETS], sigma[model.MULTIPATH] = model.OFFSET_SIGMA_M, model.MULTIPATH_SIGMA_M
        sigma[model.TILT], sigma[model.TIME_OFFSET] = 0.3, TIME_OFFSET_SIGMA_S
        if self._given:
            vector[model.LEVER], sigma[model.LEVER] = self._given.imu_T_tags[:3, 3], self._given.sigma_m
        rotation = level_R_path @ exp(along[reckoning.TURN]) @ fits.path_R_imu
        prior = Belief(samples.times_s[0], Point(rotation, vector), cov + np.diag(sigma**2))
        self._last = RangesTracker(self._sensors, prior, self._window, frame, self._given)
        self._bias = gyro_bias.UNKNOWN  # if this tracker fails, the next must not inherit the cause
        return self._last


def _mount(given: Placement) -> Mount:
    imu_T_tags = np.eye(4)
    imu_T_tags[:3, :3], imu_T_tags[:3, 3] = Rotation.from_quat(given.quat_xyzw).as_matrix(), given.position_m
    return Mount(imu_T_tags, MANUAL_SIGMA_M, MANUAL_SIGMA_RAD)


def _lacking_data(samples: Samples, now_s: float) -> str:
    if not fix_a_point(samples.anchors_m) or samples.times_s[-1] < now_s - MAX_GAP_S:
        return "too few anchors: three that are not on one line must be heard"
    if np.ptp(samples.times_s) < MIN_SPAN_S or len(np.unique(samples.times_s)) < reckoning.NOISE_SHAPES:
        return f"too few ranges: {MIN_SPAN_S:g} s without a gap are needed"
    return ""


def _has_moved(samples: Samples) -> bool:
    each_m = (samples.range_m[samples.numbers == number] for number in range(len(samples.anchors_m)))
    return any(np.median(np.abs(range_m - np.median(range_m))) > MIN_MOTION_M for range_m in each_m)


def _agrees(fits: Fits) -> bool:
    misses_m = np.abs(fits.misses_m)
    close = (misses_m < OUTLIER_M).mean() > MIN_AGREEING and np.median(misses_m) < MAX_MEDIAN_MISS_M
    return bool(close and fits.strain < MAX_STRAIN)


def _lacking_motion(fits: Fits) -> str:
    turn_sigma_rad, place_sigma_m = (
        np.linalg.norm(fits.cov[part, part], 2) ** 0.5 for part in (TURN, ORIGIN)
    )
    close = fits.cost < fits.cost[0] + RIVAL_COST
    apart_rad = Rotation.from_matrix(fits.anchors_R_path[close] @ fits.anchors_R_path[0].T).magnitude()
    apart_m = np.linalg.norm(fits.unknowns[close, ORIGIN] - fits.unknowns[0, ORIGIN], axis=1)
    if place_sigma_m > MAX_PLACE_SIGMA_M or apart_m.max() > RIVAL_M:
        return "the ranges fit more than one place: move the vehicle towards the anchors' plane and away"
    if turn_sigma_rad > MAX_TURN_SIGMA_RAD or apart_rad.max() > RIVAL_RAD:
        return (
            "too little motion to find the heading: carry the vehicle round a loop, raising and lowering it"
        )
    return ""
