"""Keeping a start from finding a heading that nothing shows."""

import numpy as np

from marvel.estimation.sensors.sensor import Builtin
from marvel.estimation.state import HEADING, VELOCITY
from marvel.estimation.step import Step

HEADINGS = 6  # that a start tries
_SPREAD_RAD = np.pi / HEADINGS
_ACCELERATION_S = 0.5  # for which an acceleration lasts


class HeadingSearch(Builtin):
    def predict(self, step: Step, observation: None) -> None:
        search_s = self.context.search_s
        if step.t_s < search_s:
            # While the tilt settles, its changes look like accelerations. So the heading is held, and the
            # error that this makes counts as noise.
            gained_m_s = (step.carried.velocity_m_s - step.before.point.velocity_m_s)[:2]
            level = slice(VELOCITY.start, VELOCITY.start + 2)
            step.decay(level, 1.0, _SPREAD_RAD**2 * (gained_m_s @ gained_m_s) * _ACCELERATION_S / step.dt_s)
        elif step.since_s < search_s:
            step.noise[HEADING, HEADING] += _SPREAD_RAD**2
