"""The estimator: starting, tracking, judging its own state, and starting again."""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from marvel.errors import InputError
from marvel.estimation.belief import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, POSITION, Belief
from marvel.estimation.forecast import Forecast, no_state, quat_xyzw
from marvel.estimation.methods import make_method
from marvel.estimation.sensors import Sensors
from marvel.estimation.settings import Settings
from marvel.estimation.tracker import MAX_MOUNT_SIGMA_RAD, Method, Tracker
from marvel.estimation.world import World
from marvel.messages import BaroBatch, Fix, ImuBatch, RangefinderBatch, Ranges, State, Status, Update
from marvel.rig import Rig

START_SPAN_S = 12.0  # of observations that a start may look back over
START_EVERY_S = 1.0
# With no observation for this long, the window moves on; one that comes later still is dropped.
MAX_DELAY_S = 2.0
MIN_STEP_S = 0.02
MAX_WAITING = 200
MAX_CLOCK_GAP_S = 3600.0
LOST_SIGMA_RAD = np.radians(10.0)
# A pose is offered as tracked only once its uncertainty is this far inside the limits for lost,
# and stays so up to the second share.
TRACKING_MARGIN, WEAK_MARGIN = 0.6, 0.75
# A tracker that has been unusable for this long, though observations come, is replaced if it can be.
REPLACE_AFTER_S = 3.0
# The first fixes after a long gap shrink the covariance faster than the error.
SETTLE_S = 1.2

MethodFactory = Callable[[Rig, Sensors, Settings], Method]


class Estimator:
    """Feed it samples and fixes as they come. The result depends on their order alone, never on a clock."""

    def __init__(
        self, rig: Rig, settings: Settings | None = None, method: MethodFactory = make_method
    ) -> None:
        self._settings = settings or Settings()
        self._sensors = Sensors(rig.imu)
        self._method = method(rig, self._sensors, self._settings)
        self._waiting: deque[tuple[float, Any]] = deque(maxlen=MAX_WAITING)  # for the IMU to reach them
        self._recent: deque[tuple[float, Any]] = deque()
        self._tracker: Tracker | None = None
        self._forecast: Forecast | None = None
        self._world: World | None = None
        self._lacking = "no radio fix has come yet"
        self._status = Status.INITIALISING
        self._tried_s = self._used_s = self._good_s = self._published_s = self._settled_s = -np.inf
        self._resets = 0
        self._late = 0

    def add_baro(self, batch: BaroBatch) -> None:
        self._sensors.add_baro(batch)

    def add_rangefinder(self, batch: RangefinderBatch) -> None:
        self._sensors.add_rangefinder(batch)

    def add_imu(self, batch: ImuBatch) -> list[State]:
        """The states to publish for these samples."""
        states = []
        period_s = 1 / self._settings.publish_hz
        times_s = self._sensors.imu.add(batch)
        spacing_s = float(np.median(np.diff(self._sensors.imu.samples.times_s[-20:]))) if self._has_imu else 0
        for t_s in times_s.tolist():
            # Publish now if waiting for the next sample would overrun the period.
            if t_s + 0.9 * spacing_s >= self._published_s + period_s:
                self._published_s = t_s
                self._catch_up(t_s)
                states.append(self._state(t_s))
        return states

    def add_fix(self, fix: Fix) -> Update:
        return self._add(fix.t_s, fix.epoch_s, fix)

    def add_ranges(self, ranges: Ranges) -> Update:
        return self._add(ranges.t_s, ranges.t_s, ranges)

    def counts(self) -> dict[str, int]:
        sensors = self._sensors
        return {
            "imu_skipped": sensors.imu.samples.skipped,
            "imu_gaps": sensors.imu.gaps,
            "height_skipped": sensors.altitudes_m.skipped + sensors.ground_distances_m.skipped,
            "late_fixes": self._late,
            "resets": self._resets,
        }

    @property
    def _has_imu(self) -> bool:
        return len(self._sensors.imu.samples.times_s) >= 2

    def _add(self, t_s: float, epoch_s: float, observation: Fix | Ranges) -> Update:
        if isinstance(observation, Ranges) != (self._settings.method == "ranges"):
            raise InputError("method `ranges` takes the input `ranges`, and every other method takes `fixes`")
        self._waiting.append((epoch_s, observation))
        if not self._has_imu:
            return Update(t_s, no_state(t_s, "no IMU sample has come yet"), {})
        now_s = self._sensors.imu.samples.newest_s
        if abs(epoch_s - now_s) > MAX_CLOCK_GAP_S:
            raise InputError(
                f"the radio's time is {epoch_s:.1f} s and the IMU's {now_s:.1f} s, "
                f"{abs(epoch_s - now_s):.0f} s apart: they are on different clocks. "
                "Set radio_start_s in the rig to the IMU's time."
            )
        self._catch_up(now_s)
        # The world begins with a published state, not with an update.
        state = self._state(now_s) if self._world else no_state(now_s, self._lacking)
        return Update(t_s, state, self._calibration())

    def _catch_up(self, now_s: float) -> None:
        while self._waiting and self._waiting[0][0] <= now_s and self._has_imu:
            self._take(*self._waiting.popleft(), now_s)
        while self._tracker and now_s - self._tracker.belief.t_s > MAX_DELAY_S + 0.2:
            self._advance(max(self._tracker.belief.t_s + 0.2, now_s - 2 * MAX_DELAY_S), None, now_s)

    def _take(self, epoch_s: float, observation: Any, now_s: float) -> None:
        latest_s = max(
            self._recent[-1][0] if self._recent else self._sensors.imu.samples.times_s[0],
            self._tracker.belief.t_s if self._tracker else now_s - START_SPAN_S,
        )
        if epoch_s < latest_s + MIN_STEP_S:
            self._late += 1
            return
        self._recent.append((epoch_s, observation))
        while self._recent[0][0] < epoch_s - START_SPAN_S:
            self._recent.popleft()
        if self._tracker:
            self._advance(epoch_s, observation, now_s)
        if now_s - self._good_s > REPLACE_AFTER_S and epoch_s - self._tried_s > START_EVERY_S - MIN_STEP_S:
            self._tried_s = epoch_s
            self._start(now_s)

    def _advance(self, t_s: float, observation: Any, now_s: float) -> None:
        assert self._tracker
        rebuilds = self._tracker.rebuilds
        if self._tracker.advance(t_s, observation):
            if self._status == Status.LOST and now_s - self._used_s > self._settings.coasting_after_s:
                self._settled_s = now_s + SETTLE_S
            self._used_s = now_s
            if self._world and self._status == Status.TRACKING:
                self._world.note(self._tracker)
        self._resets += self._tracker.rebuilds - rebuilds
        self._forecast = None

    def _start(self, now_s: float) -> None:
        tracker = self._method.start(self._recent)
        if isinstance(tracker, str):
            self._lack(tracker)
            return
        used_s = -np.inf
        for epoch_s, observation in self._recent:
            if epoch_s >= tracker.belief.t_s + MIN_STEP_S and tracker.advance(epoch_s, observation):
                used_s = epoch_s
        if tracker.trouble:
            self._lack(tracker.trouble)
            return
        self._lack("checking the first estimate")
        if self._tracker and self._world:
            self._resets += 1
            self._world.adopt(tracker)
            tracker.heights.blind_s += self._tracker.heights.blind_s
        self._tracker, self._forecast = tracker, None
        self._used_s, self._good_s = used_s + now_s - self._recent[-1][0], now_s

    def _lack(self, what: str) -> None:
        """Once there is a tracker, what it lacks is the better advice."""
        if not self._tracker:
            self._lacking = what

    def _state(self, t_s: float) -> State:
        if not self._tracker:
            return no_state(t_s, self._lacking)
        self._forecast = self._forecast or Forecast(self._tracker)
        belief = self._forecast.at(t_s)
        status, detail = self._judge(belief, self._tracker)
        if status != Status.LOST:
            self._good_s = t_s
        if not self._world:
            if status != Status.TRACKING:
                self._lacking = detail
                return no_state(t_s, detail)
            self._world = World(self._tracker, belief.point.position_m)
        self._status = status
        return self._forecast.state(belief, self._world, status, detail, self._resets)

    def _judge(self, belief: Belief, tracker: Tracker) -> tuple[Status, str]:
        settings, silent_s = self._settings, belief.t_s - self._used_s
        doubt = belief.horizontal_sigma_m / settings.lost_sigma_m
        heading_doubt = float(belief.sigma(ATTITUDE).max() / LOST_SIGMA_RAD)
        limit = 1.0 if self._status in (Status.TRACKING, Status.COASTING) else TRACKING_MARGIN
        if silent_s > settings.lost_after_s:
            return Status.LOST, f"no usable radio fix for over {settings.lost_after_s:g} s"
        if tracker.trouble:
            return Status.LOST, tracker.trouble
        if tracker.heights.sliding(belief.t_s):
            return Status.LOST, "the barometer and the IMU disagree"
        if not heading_doubt < limit:
            return Status.LOST, "the heading is too uncertain: move the vehicle sideways and to and fro"
        if not doubt < limit:
            return Status.LOST, "the position is too uncertain"
        if belief.t_s < self._settled_s:
            return Status.LOST, "the radio is back: checking the estimate against it"
        if silent_s > settings.coasting_after_s:
            return Status.COASTING, "no usable radio fix"
        if doubt > (WEAK_MARGIN if self._status == Status.TRACKING else TRACKING_MARGIN):
            return Status.COASTING, "the radio holds the position only weakly"
        mount = tracker.mount()
        if (
            mount.sigma_rad < MAX_MOUNT_SIGMA_RAD
            and belief.point.rotation[2] @ mount.imu_T_tags[:3, 2] < -0.5
        ):
            return Status.TRACKING, "the tags are upside down: check their order and the IMU's signs"
        if tracker.heights.blind_s and belief.sigma(POSITION)[2] > TRACKING_MARGIN * settings.lost_sigma_m:
            return Status.TRACKING, "the height is uncertain: it takes a barometer or a rangefinder"
        return Status.TRACKING, ""

    def _calibration(self) -> dict[str, float | list[float]]:
        if not self._tracker or not self._world:
            return {}
        mount, vector = self._tracker.mount(), self._tracker.belief.point.vector
        return {
            "extrinsic_position_m": mount.imu_T_tags[:3, 3].tolist(),
            "extrinsic_quat_xyzw": quat_xyzw(mount.imu_T_tags[:3, :3]).tolist(),
            "extrinsic_sigma_m": mount.sigma_m,
            "extrinsic_sigma_deg": float(np.degrees(mount.sigma_rad)),
            "gyro_bias_rad_s": vector[GYRO_BIAS].tolist(),
            "accel_bias_m_s2": vector[ACCEL_BIAS].tolist(),
            **self._tracker.calibration(self._world.origin_m),
        }
