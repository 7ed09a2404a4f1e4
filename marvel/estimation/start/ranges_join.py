"""Placing the anchors in the frame of an estimate that another radio started."""

import numpy as np

from marvel.estimation.sensors.ranges.model import Frame
from marvel.estimation.settings import Settings
from marvel.estimation.start.ranges_fit import ORIGIN, Fits, Samples, fit_anchors
from marvel.estimation.start.ranges_survey import survey
from marvel.estimation.step import Step
from marvel.messages import Ranges


class RangesJoin:
    """Call it with each set of ranges, until it returns their frame."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._recent: dict[float, tuple[Ranges, np.ndarray]] = {}  # with where the vehicle was
        self._tried_s = -np.inf
        self._found: Frame | None = None

    def __call__(self, step: Step, ranges: Ranges) -> Frame | None:
        start, here_m = self._settings.start, step.predicted.point.position_m
        self._recent = {t_s: pair for t_s, pair in self._recent.items() if t_s > step.t_s - start.span_s}
        self._recent[step.t_s] = ranges, here_m
        if self._found or step.t_s - self._tried_s < start.every_s:
            return self._found
        self._tried_s = step.t_s

        def fit(samples: Samples) -> Fits:
            path_m = np.array([self._recent[t_s][1] for t_s in samples.times_s]) - here_m
            return fit_anchors(samples, path_m, self._settings)

        found = survey([(t_s, self._recent[t_s][0]) for t_s in sorted(self._recent)], fit, self._settings)
        if not isinstance(found, str):
            samples, fits = found
            world_R_anchors = fits.anchors_R_path[0].T
            world_centre_m = here_m - world_R_anchors @ fits.unknowns[0, ORIGIN]
            self._found = Frame(samples.anchors_m.mean(axis=0), world_R_anchors, world_centre_m)
        return self._found
