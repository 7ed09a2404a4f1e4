"""Poses over time: the truth, and what an estimator published."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from marvel.evaluation.correlation import correlations
from marvel.messages import State, Status, TruthBatch

# Poses are not interpolated over a gap longer than this, or than three of their usual steps.
_LONGEST_GAP_S = 0.25
# Slerp takes several times the memory of the poses that it is given.
_AT_ONCE = 2000


@dataclass(frozen=True)
class Trajectory:
    """The IMU's poses in some frame whose z is up, at rising times."""

    times_s: np.ndarray  # (n,)
    position_m: np.ndarray  # (n, 3)
    quat_xyzw: np.ndarray  # (n, 4) all NaN in a truth that has positions only

    @staticmethod
    def from_batches(batches: Iterable[TruthBatch]) -> "Trajectory":
        parts = [(batch.times_s, batch.position_m, batch.quat_xyzw) for batch in batches]
        return Trajectory(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def __len__(self) -> int:
        return len(self.times_s)

    def __getitem__(self, rows: np.ndarray | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def has_attitude(self) -> bool:
        return not np.isnan(self.quat_xyzw).all()

    def without_attitude(self) -> "Trajectory":
        return Trajectory(self.times_s, self.position_m, np.full((len(self), 4), np.nan))

    @property
    def rotation(self) -> Rotation:
        return Rotation.from_quat(np.array(self.quat_xyzw))

    def covers(self, times_s: np.ndarray) -> np.ndarray:
        """Which of these times lie on a pose, or between two that are close together."""
        if len(self) < 2:
            return np.zeros(len(times_s), bool)
        steps_s = np.diff(self.times_s)
        step = np.clip(np.searchsorted(self.times_s, times_s) - 1, 0, len(steps_s) - 1)
        close = steps_s[step] <= max(_LONGEST_GAP_S, 3 * np.median(steps_s))
        inside = (times_s >= self.times_s[0]) & (times_s <= self.times_s[-1])
        return inside & (close | np.isin(times_s, self.times_s))

    def at(self, times_s: np.ndarray) -> "Trajectory":
        """Interpolate at times that this trajectory `covers`."""
        position_m = np.column_stack([np.interp(times_s, self.times_s, axis) for axis in self.position_m.T])
        quat_xyzw = np.full((len(times_s), 4), np.nan)
        for start in range(0, len(times_s) if self.has_attitude else 0, _AT_ONCE):
            some_s = times_s[start : start + _AT_ONCE]
            first, last = np.searchsorted(self.times_s, [some_s.min(), some_s.max()])
            near = self[max(first - 1, 0) : last + 2]
            quat_xyzw[start : start + _AT_ONCE] = Slerp(near.times_s, near.rotation)(some_s).as_quat()
        return Trajectory(times_s, position_m, quat_xyzw)


@dataclass(frozen=True)
class Track(Trajectory):
    """Every state that an estimator published, including those with no pose."""

    status: np.ndarray  # (n,) values of Status
    position_sigma_m: np.ndarray  # (n, 3)
    attitude_sigma_rad: np.ndarray  # (n, 3) about the world's axes
    position_correlation: np.ndarray  # (n, 3) of xy, xz and yz
    attitude_correlation: np.ndarray  # (n, 3)

    @staticmethod
    def from_states(states: Iterable[State]) -> "Track":
        states = list(states)
        return Track(
            np.array([state.t_s for state in states]),
            np.array([state.position_m for state in states]).reshape(-1, 3),
            np.array([state.quat_xyzw for state in states]).reshape(-1, 4),
            np.array([state.status.value for state in states], str),
            np.sqrt([state.position_cov_m2.diagonal() for state in states]).reshape(-1, 3),
            np.sqrt([state.attitude_cov_rad2.diagonal() for state in states]).reshape(-1, 3),
            correlations(np.reshape([state.position_cov_m2 for state in states], (-1, 3, 3))),
            correlations(np.reshape([state.attitude_cov_rad2 for state in states], (-1, 3, 3))),
        )

    @property
    def usable(self) -> np.ndarray:
        """Which poses were offered to fly on."""
        return np.isin(self.status, [Status.TRACKING.value, Status.COASTING.value])

    @property
    def headingless(self) -> np.ndarray:
        """Which states have a position but no heading, before the first usable pose.

        Their origin may differ from that of the poses.
        """
        return np.isfinite(self.position_m).all(axis=1) & ~np.logical_or.accumulate(self.usable)

    @property
    def tracking(self) -> np.ndarray:
        return self.status == Status.TRACKING.value
