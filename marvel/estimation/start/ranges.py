"""Starting from plain ranges, with no prior on the pose or on how the anchors' frame lies."""

import numpy as np
from scipy.spatial.transform import Rotation

from marvel.estimation.rotations import exp
from marvel.estimation.sensors.ranges.model import Frame
from marvel.estimation.sensors.ranges.sensor import RangesSensor
from marvel.estimation.start import ranges_path, ranges_survey
from marvel.estimation.start.gyro_bias import GyroBias, bias_at_rest
from marvel.estimation.start.ranges_fit import ORIGIN, PATH, Fits, Samples, fit_start
from marvel.estimation.start.start import Observations
from marvel.estimation.state import (
    ACCEL_BIAS,
    ATTITUDE,
    GYRO_BIAS,
    HEADING,
    INERTIAL,
    POSITION,
    VELOCITY,
    Belief,
)
from marvel.estimation.suite import Suite
from marvel.estimation.timeline import Timeline

# The same ranges are taken in again, so the fit is only a loose prior.
_ATTITUDE_RAD, _POSITION_M, _VELOCITY_M_S = (0.1, 0.1, 0.4), 0.7, 0.5


class RangesStart:
    finds_height = True

    def __init__(self) -> None:
        self._at_rest: GyroBias | None = None

    def __call__(
        self, suite: Suite, prior: Belief, observations: Observations, now_s: float, running: Timeline | None
    ) -> Belief | str:
        settings = suite.settings
        believed = running and not running.suite.trouble(running.belief)
        sure_rad = np.radians(settings.ranges_start.sound_heading_deg)
        if running and believed and running.belief.sigma(HEADING) < sure_rad:
            return "the running estimate is still sound"
        if not observations:
            return "no ranges have come yet"
        self._at_rest = bias_at_rest(suite.imu, observations[-1][0], settings) or self._at_rest
        bias = self._at_rest or GyroBias(np.zeros(3), settings.start.gyro_bias_rad_s)
        found = _survey(suite, observations, bias)
        if found == ranges_survey.DISAGREE:
            self._at_rest = None  # what looked like rest may have been a slow turn
            bias = GyroBias(np.zeros(3), settings.start.large_gyro_bias_rad_s)
            found = _survey(suite, observations, bias)
        if isinstance(found, str):
            return found
        self._at_rest = None  # if this estimate fails, the next must not inherit the cause
        return _first_belief(suite, prior, *found, bias)


def _survey(suite: Suite, observations: Observations, bias: GyroBias) -> tuple[Samples, Fits] | str:
    return ranges_survey.survey(
        observations, lambda each: fit_start(each, suite.imu, bias, suite.settings), suite.settings
    )


def _first_belief(suite: Suite, prior: Belief, samples: Samples, fits: Fits, bias: GyroBias) -> Belief:
    radio, rig = suite.radio, suite.rig
    assert isinstance(radio, RangesSensor)
    anchors_R_path, along = fits.anchors_R_path[0], fits.unknowns[0, PATH]
    centre_m = samples.anchors_m.mean(axis=0)
    if not radio.memory.has_frame:
        radio.place_anchors(Frame(centre_m, _levelling(anchors_R_path[:, 2]), np.zeros(3)))
    world_R_anchors = radio.world_R_anchors(prior.point)
    world_R_path = world_R_anchors @ anchors_R_path
    world_R_path = _levelling(world_R_path[:, 2]) @ world_R_path

    mean, sigma = np.zeros((2, INERTIAL))
    sigma[ATTITUDE] = _ATTITUDE_RAD
    mean[POSITION], sigma[POSITION] = (
        radio.in_world(prior.point, centre_m + fits.unknowns[0, ORIGIN]),
        _POSITION_M,
    )
    mean[VELOCITY], sigma[VELOCITY] = world_R_path @ along[ranges_path.VELOCITY], _VELOCITY_M_S
    mean[GYRO_BIAS], sigma[GYRO_BIAS] = along[ranges_path.GYRO_BIAS], bias.sigma_rad_s
    sigma[ACCEL_BIAS] = suite.settings.ranges_start.accel_bias_m_s2
    prior = prior.with_part(slice(INERTIAL), mean, np.diag(sigma**2))
    if rig.extrinsic:
        lever_cov_m2 = rig.extrinsic_sigma.position_m**2 * np.eye(3)
        prior = prior.with_part(radio.places.lever, np.array(rig.extrinsic.position_m), lever_cov_m2)
    return prior.at(samples.times_s[0], world_R_path @ exp(along[ranges_path.TURN]) @ fits.path_R_imu)


def _levelling(up: np.ndarray) -> np.ndarray:
    """The least turn that makes `up` the z axis."""
    return Rotation.align_vectors([0, 0, 1], up)[0].as_matrix()
