"""What every start is given, and what they share."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from marvel.estimation.state import Belief
from marvel.estimation.suite import Suite
from marvel.estimation.timeline import Timeline

Observations = Sequence[tuple[float, Any]]  # each with the time that it describes
# A start that was surveyed holds only at the start of the radio.
SURVEYED_WITHIN_S = 1.0


class Start(Protocol):
    finds_height: bool  # whether a fresh start knows the height in the frame of the one before

    def __call__(
        self, suite: Suite, prior: Belief, observations: Observations, now_s: float, running: Timeline | None
    ) -> Belief | str:
        """The prior at any time among the observations, or what is lacking.

        `suite` is new, `prior` holds what lasts from earlier estimates, and `running` is to be replaced.
        """


def is_surveyed(suite: Suite, now_s: float) -> bool:
    return suite.rig.start is not None and now_s - suite.rig.radio_start_s < SURVEYED_WITHIN_S


def since_last_gap(times_s: Sequence[float] | np.ndarray, max_gap_s: float) -> int:
    """The index from which no two times are further apart."""
    gaps = np.flatnonzero(np.diff(times_s) > max_gap_s)
    return int(gaps[-1]) + 1 if len(gaps) else 0
