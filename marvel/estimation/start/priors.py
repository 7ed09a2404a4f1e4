"""The beliefs that a start begins from: the rig's surveyed pose, or a rough position at several headings."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from marvel.estimation.rotations import exp
from marvel.estimation.sensors.imu.search import HEADINGS
from marvel.estimation.sensors.sensor import Guess
from marvel.estimation.state import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, INERTIAL, POSITION, VELOCITY, Belief
from marvel.estimation.suite import Suite
from marvel.estimation.timeline import SAME_S, Event

# A new suite, and the prior that it inherits from earlier estimates.
Fresh = Callable[[], tuple[Suite, Belief]]
# From these, the recent events, the time and how far back to begin: the hypotheses, or what is lacking.
Proposal = Callable[[Fresh, Sequence[Event], float, float], list[tuple[Suite, Belief]] | str]

# A start that was surveyed holds only at the start of the radio.
_SURVEYED_WITHIN_S = 1.0
_FIRST_S = 0.7  # of the data, from which the first position and tilt are taken
_FEWEST = 3  # observations for that position, even if they take longer
_SETTLING_S = 1.2  # for the tilt and the velocity, before the heading is looked for
_TILT_RAD, _SPEED_M_S = 0.15, 1.5
_REFINED_RAD, _REFINED_M_S = (0.05, 0.05, 0.35), 0.5


def is_surveyed(suite: Suite, now_s: float) -> bool:
    return suite.rig.start is not None and now_s - suite.rig.radio_start_s < _SURVEYED_WITHIN_S


def propose(
    fresh: Fresh, events: Sequence[Event], now_s: float, back_s: float
) -> list[tuple[Suite, Belief]] | str:
    suite, prior = fresh()
    if is_surveyed(suite, now_s) and suite.settings.method != "ranges":
        suite.context.is_surveyed = True
        return [(suite, _surveyed(suite, prior))]
    guesses, begin_s = _guesses(suite, events, now_s, back_s)
    if isinstance(guesses, str):
        return guesses
    # At rest all headings are alike, so one will do until the vehicle moves.
    at_rest = suite.imu.quiet_gyro(now_s, suite.settings.zero_velocity) is not None
    up = suite.imu.mean_force(begin_s, begin_s + _FIRST_S)
    level = Rotation.align_vectors([0, 0, 1], up if up.any() else [0, 0, 1])[0].as_matrix()
    hypotheses = []
    for guess in guesses[:1] if at_rest else guesses:
        for number in range(1 if at_rest else HEADINGS):
            suite, prior = fresh()
            mean, sigma = _inertial(suite)
            sigma[ATTITUDE], sigma[VELOCITY] = (_TILT_RAD, _TILT_RAD, 1e-3), _SPEED_M_S
            mean[POSITION], sigma[POSITION] = guess.position_m, guess.sigma_m
            suite.context.guess, suite.context.search_s = guess, begin_s + _SETTLING_S
            suite.radio.memory = guess.memory or suite.radio.memory
            heading = exp(np.array([0, 0, 2 * np.pi * number / HEADINGS]))
            prior = prior.with_part(slice(INERTIAL), mean, np.diag(sigma**2))
            hypotheses.append((suite, prior.at(begin_s, heading @ level)))
    return hypotheses


def refined(fresh: Fresh, winner: Suite, found: Belief) -> tuple[Suite, Belief]:
    """For a second pass through the same data. So `found`, the winner's first state, counts only loosely."""
    suite, prior = fresh()
    mean, sigma = _inertial(suite)
    sigma[ATTITUDE], sigma[POSITION], sigma[VELOCITY] = (
        _REFINED_RAD,
        winner.context.guess.sigma_m,
        _REFINED_M_S,
    )
    mean[:] = found.point.vector[:INERTIAL]
    mean[ACCEL_BIAS], sigma[GYRO_BIAS] = 0, np.minimum(sigma[GYRO_BIAS], 3 * found.sigma(GYRO_BIAS))
    suite.radio.memory = winner.context.guess.memory or suite.radio.memory
    suite.context.levels = winner.context.levels
    return suite, prior.with_part(slice(INERTIAL), mean, np.diag(sigma**2)).at(
        found.t_s, found.point.rotation
    )


def _guesses(
    suite: Suite, events: Sequence[Event], now_s: float, back_s: float
) -> tuple[list[Guess] | str, float]:
    """From the first sensor that has any, and the time just before its first observation."""
    lacking = ""
    for sensor in suite.sensors:
        own = [event for event in events if event.sensor == sensor.name]
        # A late sensor's present lies in the past.
        newest_s = max([now_s - suite.settings.max_delay_s, *(event.t_s for event in own[-1:])])
        own = [event for event in own if event.t_s > newest_s - back_s]
        until_s = own[-1].t_s if own and sensor is suite.radio else now_s  # one reading may do for another
        first = [event.observation for event in own if event.t_s < own[0].t_s + _FIRST_S < until_s]
        found = sensor.guesses(first + [event.observation for event in own[len(first) : _FEWEST] if first])
        if not isinstance(found, str):
            return found, own[0].t_s - 10 * SAME_S
        lacking = lacking or found
    return lacking, np.nan


def _inertial(suite: Suite) -> tuple[np.ndarray, np.ndarray]:
    """Means and standard deviations, with those of the biases filled in."""
    mean, sigma = np.zeros((2, INERTIAL))
    sigma[ACCEL_BIAS], sigma[GYRO_BIAS] = (
        suite.settings.start.accel_bias_m_s2,
        suite.settings.start.gyro_bias_rad_s,
    )
    return mean, sigma


def _surveyed(suite: Suite, prior: Belief) -> Belief:
    given, params = suite.rig.start, suite.settings.start
    assert given
    mean, sigma = _inertial(suite)
    mean[POSITION], mean[VELOCITY] = given.position_m, given.velocity_m_s
    sigma[ATTITUDE], sigma[POSITION], sigma[VELOCITY] = (
        params.surveyed_rad,
        params.surveyed_m,
        params.surveyed_m_s,
    )
    prior = prior.with_part(slice(INERTIAL), mean, np.diag(sigma**2))
    return prior.at(suite.rig.radio_start_s, Rotation.from_quat(given.quat_xyzw).as_matrix())
