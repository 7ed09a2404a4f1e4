"""Ranges to anchors, or their differences, as a sensor. It may lead the estimate, or join another radio."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial.transform import Rotation

from marvel.constants import GRAVITY_M_S2
from marvel.estimation.parameters import RangesParameters
from marvel.estimation.rotations import exp, quat_xyzw
from marvel.estimation.sensors.ranges import anchors, frame
from marvel.estimation.sensors.ranges.anchors import SLOTS, Rows, Slots
from marvel.estimation.sensors.ranges.frame import Frame, Locator
from marvel.estimation.sensors.ranges.model import Places, RangeRows
from marvel.estimation.sensors.sensor import MIRRORED, Context, Guess, Mount, Radio
from marvel.estimation.state import ACCEL_BIAS, GYRO_BIAS, POSITION, Belief, Point
from marvel.estimation.step import Step
from marvel.estimation.window.levels import Habit
from marvel.messages import Ranges

_OFFSET_WALK_M_SQRT_S = 1e-3
_MULTIPATH_S = 20.0  # over which the reflections change round a vehicle at rest
# The least noise and multipath, as a share of the settings.
_LEAST_SHARE = 0.5
# Errors of a frame that was surveyed as level, of one that was fitted, and of a first position.
_LEVEL_RAD, _FITTED_RAD, _ROUGH_M = 0.015, 0.3, 1.0
_SLIGHT_RAD = 0.12  # a frame that is tilted less counts as level
_HANDED_RATIO = 1.12  # by which a path must fit better than its mirror image
_TILTED_ODDS = 0.1  # that a frame which is nearly level was not meant to be
# A frame with z down is tried too, as less likely by this in natural logarithms.
_UPSIDE_DOWN, _UPSIDE_DOWN_COST = np.diag([1.0, -1.0, -1.0]), 4.0
_TOGETHER_S = 0.6  # anchors that answer within this time count together
_NEAREST_M = 0.5
# A reflection can only make a range longer. So one that is too short counts as missing by this share.
_SHORT_SHARE = 0.35
_NO_PLACE = (
    "the ranges fit no one place: check the anchors' coordinates, lift the vehicle, or bring it in among them"
)
_MIRRORED = f"{MIRRORED}: check that the anchors' frame is not left-handed, and the IMU's signs"
# Errors of TDoA last for seconds, and can turn a young estimate's heading by ten times its sigma.
_TDOA_PROOF_S = 15.0
_JOIN_SPAN_S, _JOIN_EVERY_S = 12.0, 1.0


@dataclass
class Survey:
    """What every start of one estimator shares: it must not choose the frame anew each time."""

    frame: Frame = field(default_factory=Frame)
    locator: Locator = field(default_factory=Locator)
    is_open: bool = True  # until the frame has been fitted, or tracked in
    handedness: float = 1.0  # see frame.Overlay

    def placed(self, rows: Rows) -> Frame:
        """The frame, centred on the first anchors that are heard."""
        if not self.frame.is_placed:
            self.frame = Frame(rows.anchors_m.mean(axis=0))
        return self.frame


@dataclass
class _Memory:
    frame: Frame
    slots: Slots = field(default_factory=Slots)
    by_differences: bool = False


class RangesSensor(Radio):
    params: RangesParameters
    finds_height, caution = True, (1.2, 1.2, 1.2)
    silence = "no ranges have come yet"
    suspects = "the anchors' coordinates, that their frame is not left-handed, and the IMU's axes and clock"

    def __init__(self, name: str, params: RangesParameters, context: Context, survey: Survey | None) -> None:
        """With no `survey`, it joins another radio."""
        self._survey = survey
        super().__init__(name, params, context)
        self.memory = _Memory(survey.frame if survey else Frame())
        self._rows: tuple[Rows, np.ndarray] | None = None  # of the step under way, and their anchors' slots
        self._unplaced: deque[tuple[Ranges, np.ndarray]] = deque()  # each with where the vehicle was
        # Winding time back must not undo the placing of the anchors, so that is not in the memory.
        self._locator, self._tried_s, self._joined = Locator(), -np.inf, Frame()

    def setup(self) -> None:
        params, leads = self.params, bool(self._survey)
        # Where they lead, the anchors are the frame, but for its tilt.
        tilt_rad = _LEVEL_RAD if self._survey and self._survey.frame.is_level else _FITTED_RAD
        self._multipath_names = tuple(f"multipath_m#{slot}" for slot in range(SLOTS))
        self.lever = self.declare("lever_m", [params.lever_arm_m] * 3, lasting=True)
        self.places = Places(
            self.declare("shared_offset_m", params.shared_offset_m, lasting=True),
            self.declare("offsets_m", [params.offset_m] * SLOTS, walk=_OFFSET_WALK_M_SQRT_S),
            self.declare("multipath_m", [params.multipath_m] * SLOTS, parameters=self._multipath_names),
            self.lever,
            self.declare("turn_rad", [tilt_rad, tilt_rad, _FITTED_RAD * (not leads)], lasting=leads),
            self.declare("shift_m", [_ROUGH_M * (not leads)] * 3, lasting=leads),
            self.declare("time_offset_s", params.time_offset_s, lasting=True),
        )
        self._tilts = [
            self.declare_jump("tilt", self.places.turn.start + n, _FITTED_RAD, 0.0) for n in range(2)
        ]
        for name in ("noise_m", *self._multipath_names):
            self.context.habits[f"{self.name}.{name}"] = Habit(_LEAST_SHARE**2)

    def with_rig(self, prior: Belief) -> Belief:
        rig = self.context.rig
        if not rig.extrinsic:
            return prior
        cov_m2 = rig.extrinsic_sigma.position_m**2 * np.eye(3)
        return prior.with_part(self.lever, np.array(rig.extrinsic.position_m), cov_m2)

    def inherit(self, memory: _Memory) -> None:
        # Beside another radio, a wrong frame may be what broke the estimate, so it is found again.
        if self._survey:
            self._survey.frame = self.memory.frame = memory.frame
            self._survey.is_open, self._survey.handedness = False, np.inf  # tracking has proven the frame

    def guesses(self, observations: Sequence[Ranges]) -> list[Guess] | str:
        if not self._survey:
            return ""
        if not observations or not len((rows := anchors.rows_of(observations)).mix):
            return self.silence
        if not anchors.fix_a_point(rows.anchors_m, not rows.mix.sum()):
            return "too few anchors: at least three must answer, or four for TDoA, and not on one line"
        frames = [(self._survey.placed(rows), 0.0)]
        if self._survey.is_open:
            frames.append((replace(self._survey.frame, world_R_anchors=_UPSIDE_DOWN), _UPSIDE_DOWN_COST))
        places_m, sigma_m = anchors.places(rows), np.full(3, _ROUGH_M / 2)
        guesses = [
            Guess(
                each.from_centre_m(at_m),
                sigma_m,
                cost,
                _Memory(each),
                [other_m - each.centre_m for other_m in places_m if other_m is not at_m],
            )
            for each, cost in frames
            for at_m in places_m
        ]
        return guesses or _NO_PLACE

    def reconsider(self, observations: Sequence[Ranges], belief: Belief) -> bool:
        survey, assumed = self._survey, self.memory.frame
        if not (survey and assumed.is_placed and len(heard_m := self.memory.slots.heard_m) > 2):
            return False
        path = survey.locator.path(observations)
        up, handedness = frame.over_imu(self.context.onboard.imu, belief.point, *path, heard_m)
        survey.handedness = handedness or survey.handedness
        fitted = exp(belief.point[self.places.turn]) @ assumed.world_R_anchors
        most_rad = (
            frame.TILTED_RAD if assumed.is_level else 2 * frame.TILTED_RAD
        )  # or it is linearised too far out
        if up is not None and fitted[2] @ up < np.cos(frame.TILTED_RAD):
            fitted = Rotation.align_vectors([0, 0, 1], fitted @ up)[0].as_matrix() @ fitted
        elif self.context.is_searching or np.linalg.norm(belief.point[self.places.turn]) < most_rad:
            return False
        survey.frame, survey.is_open = replace(assumed, world_R_anchors=fitted, is_level=False), False
        return True

    def is_in_doubt(self, belief: Belief, span_s: float, has_failed: bool) -> bool:
        """A tilt can also explain away wrong coordinates, so motion in three dimensions must show it."""
        is_level = self.memory.frame.is_level and np.linalg.norm(belief.point[self.places.turn]) < _SLIGHT_RAD
        least = 1 / _HANDED_RATIO if is_level else _HANDED_RATIO
        is_early = self.memory.by_differences and span_s < _TDOA_PROOF_S
        return bool(self._survey and (is_early or self._survey.handedness < least))

    @property
    def turn(self) -> np.ndarray:  # type: ignore[override]
        return self.memory.frame.world_R_anchors

    def predict(self, step: Step, ranges: Ranges | None) -> None:
        params, places = self.params, self.places
        # Reflections change with place far more than with time, so standing still does not average them away.
        moved_m = np.linalg.norm(step.carried.position_m - step.before.point.position_m)
        kept = np.exp(-moved_m / params.multipath_length_m - step.dt_s / _MULTIPATH_S)
        sizes_m = params.multipath_m * np.array([self.level(name) for name in self._multipath_names])
        step.decay(places.multipath, kept, sizes_m**2 * (1 - kept**2))
        is_first = self._survey and self._survey.is_open and np.isinf(self.memory.slots.heard_s).all()
        if is_first and ranges and ranges.references_m is None:  # the errors of TDoA would pass for a tilt
            step.odds[self._tilts] = _TILTED_ODDS
        self._rows = None
        if ranges and len((rows := anchors.rows_of([ranges])).mix) and self._is_placed(step, ranges):
            if len(rows.anchors_m) > SLOTS:
                away_m = self._in_world(step.carried, rows.anchors_m) - step.carried.position_m
                rows = rows.nearest(np.linalg.norm(away_m, axis=1))
            slots, taken = self.memory.slots.hear(step.t_s, rows.anchors_m)
            self._rows = (rows, slots) if len(rows.mix) else None
            for slot in taken:
                for place, sigma_m in ((places.offsets, params.offset_m), (places.multipath, sizes_m[slot])):
                    step.reset(slice(place.start + slot, place.start + slot + 1), 0.0, sigma_m)

    def observe(self, step: Step, ranges: Ranges | None) -> bool:
        if not self._rows:
            return False
        (rows, slots), belief, memory, imu = self._rows, step.predicted, self.memory, self.context.onboard.imu
        point, by_differences = belief.point, not rows.mix.sum()
        memory.by_differences = by_differences
        force = point.rotation @ (imu.mean_force(step.t_s - 0.1, step.t_s) - point[ACCEL_BIAS])
        model = RangeRows(
            self.places,
            memory.frame.from_centre_m(rows.anchors_m),
            memory.frame.world_centre_m,
            slots,
            rows.mix,
            rows.measured_m,
            rows.epochs_s - step.t_s,
            imu.mean_gyro(step.t_s) - point[GYRO_BIAS],
            force - [0, 0, GRAVITY_M_S2],
        )
        # A sphere curves away from its tangent plane, which matters where the position is unsure.
        distances_m = np.linalg.norm(self._in_world(point, rows.anchors_m) - point.position_m, axis=1)
        curving_m = self._place_variance_m2(belief) / 3 / np.maximum(distances_m, _NEAREST_M)
        weights = np.abs(rows.mix)
        noise_m = self.params.noise_m * self.level("noise_m") * np.sqrt(weights.sum(axis=1))
        names = [f"{self.name}.noise_m"] * len(noise_m)
        lean = 1.0 if by_differences else _SHORT_SHARE
        sigma_m = np.hypot(noise_m, weights @ curving_m)
        sigmas = step.add(model, sigma_m, self.params, names, lean=lean, unreliable=len(names))
        memory.slots.agreed_s[slots[weights[sigmas < self.params.gate_sigmas].any(axis=0)]] = step.t_s
        agreeing = memory.slots.agreed_s > step.t_s - _TOGETHER_S
        return anchors.fix_a_point(memory.slots.anchors_m[agreeing], by_differences)

    def holds_height(self, t_s: float) -> bool:
        """Anchors that hold the position hold the height too. Its uncertainty says how well."""
        return (self.memory.slots.agreed_s > t_s - _TOGETHER_S).sum() > 3

    def trouble(self, belief: Belief) -> str:
        """Outside the anchors, differences hardly tell the distance. So a start there has strayed."""
        if self.context.has_heading or not (self._survey and self._rows) or self._rows[0].mix.sum():
            return ""
        anchors_m = self._in_world(belief.point, self.memory.slots.heard_m)
        return "" if anchors.is_among(anchors_m, belief.point.position_m) else _NO_PLACE

    def fault(self, observations: Sequence[Ranges]) -> str:
        is_mirrored = self._survey and self._survey.handedness < 1 / _HANDED_RATIO
        return _MIRRORED if is_mirrored else ""

    def advice(self, belief: Belief) -> list[str]:
        waiting = bool(self._unplaced) and not self._joined.is_placed
        return ["the ranges are not used yet: fly a loop that rises and falls"] * waiting

    def mount(self, belief: Belief) -> Mount:
        """Ranges show the antenna's place alone. The airframe's attitude is the rig's, if it gives one."""
        rig, imu_T_tags = self.context.rig, np.eye(4)
        imu_T_tags[:3, 3] = belief.point[self.lever]
        if rig.extrinsic:
            imu_T_tags[:3, :3] = Rotation.from_quat(rig.extrinsic.quat_xyzw).as_matrix()
        sigma_rad = np.radians(rig.extrinsic_sigma.angle_deg) if rig.extrinsic else np.pi
        return Mount(imu_T_tags, float(belief.sigma(self.lever).max()), float(sigma_rad))

    def calibration(self, belief: Belief, origin_m: np.ndarray) -> dict[str, float | list[float]]:
        if not self.memory.frame.is_placed:
            return {}
        point, offset_key = belief.point, "time_offset_s" if self._survey else "ranges_time_offset_s"
        world_R_anchors = exp(point[self.places.turn]) @ self.memory.frame.world_R_anchors
        return {
            "anchors_position_m": (self._in_world(point, np.zeros(3)) - origin_m).tolist(),
            "anchors_quat_xyzw": quat_xyzw(world_R_anchors).tolist(),
            "range_offset_m": float(point[self.places.shared][0]),
            offset_key: float(point[self.places.time_offset][0]),
        }

    def _in_world(self, point: Point, places_m: np.ndarray) -> np.ndarray:
        """From the anchors' frame to that of the states."""
        placed = self.memory.frame
        turned_m = placed.from_centre_m(places_m) @ exp(point[self.places.turn]).T
        return turned_m + placed.world_centre_m + point[self.places.shift]

    def _place_variance_m2(self, belief: Belief) -> float:
        """Of the position among the anchors."""
        cov, shift = belief.cov, self.places.shift
        return float((cov[POSITION, POSITION] + cov[shift, shift] - 2 * cov[POSITION, shift]).trace())

    def _is_placed(self, step: Step, ranges: Ranges) -> bool:
        """Beside another radio, the anchors are placed round the path that it gives."""
        if not self.memory.frame.is_placed:
            survey = self._survey  # if it has one, a user's sensor made the start
            self.memory.frame = survey.placed(anchors.rows_of([ranges])) if survey else self._joined
        if self.memory.frame.is_placed:
            return True
        unplaced = self._unplaced
        if not unplaced or ranges.t_s > unplaced[-1][0].t_s:
            unplaced.append((ranges, step.carried.position_m))
        while unplaced[0][0].t_s < ranges.t_s - _JOIN_SPAN_S:
            unplaced.popleft()
        if step.t_s - self._tried_s > _JOIN_EVERY_S and self.context.has_heading:
            self._tried_s, (messages, flown_m) = step.t_s, zip(*unplaced, strict=True)
            times_s, located_m = self._locator.path(messages)
            axes_m = [
                np.interp(times_s, [each.t_s for each in messages], axis) for axis in np.transpose(flown_m)
            ]
            self._joined = frame.round_path(np.transpose(axes_m), located_m) or Frame()
        return False
