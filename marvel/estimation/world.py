"""What ties each new estimate to the world that the first one began: the last seconds of healthy tracking."""

import math
from collections import deque
from functools import partial

import numpy as np

from marvel.estimation.memory import copied
from marvel.estimation.state import HEIGHT, ORIGIN, Belief
from marvel.estimation.suite import Suite
from marvel.estimation.window.chain import Node

# An estimate may have gone wrong this long before that is noticed.
DISTRUST_S = 2.0
_MOVED_SIGMAS = 5.0
_UNSEEN_CLIMB_M = 4.0  # how far the vehicle may have climbed while it was lost


class World:
    """Its oldest node is the one to go by: the newer ones may have been wrong before that showed."""

    def __init__(self) -> None:
        self._trusted: deque[Node] = deque()
        self.first_m = np.full(3, np.nan)  # the first position that was published, in the radio's frame
        self._firsts_m: list[np.ndarray] = []  # where that may have been

    @property
    def has_begun(self) -> bool:
        return bool(self._trusted)

    def place(self, suite: Suite, belief: Belief) -> None:
        """Note the first position. If it had a mirror image, go by the side that this estimate began on."""
        guess, turn = suite.context.guess, suite.radio.turn
        if np.isnan(self.first_m[0]):
            self.first_m[:] = belief.point.position_m @ turn
            self._firsts_m = [self.first_m.copy(), *guess.mirrors_m]
        if suite.context.is_searching and not self.has_begun:
            self.first_m[:] = min(self._firsts_m, key=partial(math.dist, guess.position_m @ turn))

    def trust(self, node: Node) -> None:
        if not self._trusted or node is not self._trusted[-1]:
            self._trusted.append(node)
        while self._trusted[0].belief.t_s < node.belief.t_s - DISTRUST_S:
            self._trusted.popleft()

    def last(self, still_sound: bool) -> Node:
        return self._trusted[-1 if still_sound else 0]

    def has_moved(self, belief: Belief) -> bool:
        """Whether this estimate puts the origin far from where it was while all was well."""
        if not self._trusted:
            return False
        last = self._trusted[0].belief
        return bool(
            (np.abs(belief.point[ORIGIN] - last.point[ORIGIN]) > _MOVED_SIGMAS * last.sigma(ORIGIN)).any()
        )

    def inherited(self, suite: Suite, now_s: float) -> Belief:
        """The prior of a new estimate: the origin, the mounting and the like last from the one before."""
        prior, lasting = suite.layout.prior(), suite.layout.lasting
        if not self._trusted:
            return suite.radio.with_rig(prior)
        last = self._trusted[0]
        for sensor in suite.sensors:
            sensor.inherit(copied(last.memories[sensor.name]))
        prior = prior.with_part(
            lasting, last.belief.point.vector[lasting], last.belief.cov[np.ix_(lasting, lasting)]
        )
        return suite.after_unseen(prior, now_s - last.belief.t_s)

    def at_last_height(self, prior: Belief) -> Belief:
        """For a start that cannot find the height."""
        height_m = self._trusted[0].belief.point.vector[HEIGHT]
        return prior.with_part(np.array([HEIGHT]), height_m, np.array(_UNSEEN_CLIMB_M**2))
