"""Finding how the anchors lie round a path, or saying why that cannot be told yet."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from marvel.estimation.parameters import RangesStartParameters
from marvel.estimation.sensors.ranges.anchors import fix_a_point
from marvel.estimation.settings import Settings
from marvel.estimation.start.ranges_fit import ORIGIN, TURN, Fits, Samples
from marvel.estimation.start.ranges_path import NOISE_SHAPES
from marvel.estimation.start.start import since_last_gap
from marvel.messages import Ranges

DISAGREE = "the ranges and the IMU disagree: check the anchors' places, and both units and clocks"


def survey(
    observations: Sequence[tuple[float, Ranges]], fit: Callable[[Samples], Fits], settings: Settings
) -> tuple[Samples, Fits] | str:
    params, samples = settings.ranges_start, Samples.thinned(observations)
    if first := since_last_gap(samples.times_s, params.max_gap_s):
        samples = Samples.thinned([pair for pair in observations if pair[0] > samples.times_s[first - 1]])
    if not fix_a_point(samples.anchors_m) or samples.times_s[-1] < observations[-1][0] - params.max_gap_s:
        return "too few anchors: three that are not on one line must be heard"
    if np.ptp(samples.times_s) < params.min_span_s or len(np.unique(samples.times_s)) < NOISE_SHAPES:
        return f"too few ranges: {params.min_span_s:g} s without a gap are needed"
    if not _has_moved(samples, params):
        return "no motion: pick the vehicle up and carry it round a loop, raising and lowering it"
    fits = fit(samples)
    misses_m = np.abs(fits.misses_m)
    close = (misses_m < settings.ranges.outlier_m).mean() > params.min_agreeing_share
    if not (
        close and np.median(misses_m) < params.max_median_miss_m and fits.prior_cost < params.max_prior_cost
    ):
        return DISAGREE
    if lacking := _lacking_motion(fits, params):
        return lacking
    # A mirrored frame can fit passably, with the path upside down. Level motion fits both alike.
    mirrored = fit(replace(samples, anchors_m=-samples.anchors_m))
    if mirrored.cost[0] < fits.cost[0] - params.mirror_cost:
        return "the anchors seem to be listed in a left-handed frame: change the sign of one axis"
    return samples, fits


def _has_moved(samples: Samples, params: RangesStartParameters) -> bool:
    each_m = (samples.range_m[samples.numbers == number] for number in range(len(samples.anchors_m)))
    return any(np.median(np.abs(range_m - np.median(range_m))) > params.min_motion_m for range_m in each_m)


def _lacking_motion(fits: Fits, params: RangesStartParameters) -> str:
    turn_sigma_rad, place_sigma_m = (
        np.linalg.norm(fits.cov[part, part], 2) ** 0.5 for part in (TURN, ORIGIN)
    )
    close = fits.cost < fits.cost[0] + params.rival_cost
    apart_rad = Rotation.from_matrix(fits.anchors_R_path[close] @ fits.anchors_R_path[0].T).magnitude()
    apart_m = np.linalg.norm(fits.unknowns[close, ORIGIN] - fits.unknowns[0, ORIGIN], axis=1)
    if place_sigma_m > params.max_place_sigma_m or apart_m.max() > params.rival_m:
        return "the ranges fit more than one place: move the vehicle towards the anchors' plane and away"
    if (
        np.degrees(turn_sigma_rad) > params.max_turn_sigma_deg
        or np.degrees(apart_rad.max()) > params.rival_deg
    ):
        return (
            "too little motion to find the heading: carry the vehicle round a loop, raising and lowering it"
        )
    return ""
