"""Where the tight method's states lie in the error vector."""

from marvel.estimation.tracker import FIRST_SLOW


class Layout:
    def __init__(self, tags: int, axes: int, tag_axes: int) -> None:
        """`axes` counts the direction cosines that the antennas measure, `tag_axes` those the tags span."""
        self.size = FIRST_SLOW
        self.clock = self._take(2)  # how far ahead the tag clock is [us], and its rate [ppm]
        self.ambiguities_m = self._take(tags)
        # Multipath: of each tag's carrier and of all; fast and slow of the range, and of each cosine.
        self.multipath = self._take(tags + 1 + 2 * (1 + axes))
        # How the range and each cosine differ while other antennas work than at the start.
        self.shifts = self._take(1 + axes)
        self.slow = self.size - FIRST_SLOW
        self.terminal_m = self._take(3)
        self.terminal_yaw = self._take(1).start
        self.offsets = self._take(1 + axes)  # of the range [m] and each cosine, from walls and calibration
        self.time_offset = self._take(1).start  # IMU time less radio time [s]
        # In the IMU's frame: the tags' centre [m], then each axis that the tags span. Free vectors, not a
        # rotation, so the carrier is linear in them and no first guess is needed.
        self.mount = self._take(3 * (1 + tag_axes))

    def _take(self, count: int) -> slice:
        self.size += count
        return slice(self.size - count, self.size)
