"""Feed the estimator in the order in which a replay does."""

from collections.abc import Iterable, Iterator

from marvel.estimation.estimator import Estimator
from marvel.estimation.settings import Settings
from marvel.evaluation.trajectory import Track
from marvel.messages import ImuBatch, Ranges, State
from marvel.rig import Rig

SETTINGS = Settings(method="ranges")
REPLAY_SETTINGS = Settings(method="ranges", origin="first_position")  # as in replay_ranges.yaml


def in_turn(imu: ImuBatch, messages: Iterable[Ranges]) -> Iterator[tuple[ImuBatch, Ranges]]:
    """Each set of ranges, after the IMU samples that came before it."""
    first = 0
    for ranges in messages:
        rows = slice(first, first := int(imu.times_s.searchsorted(ranges.t_s, side="right")))
        yield ImuBatch(ranges.t_s, imu.times_s[rows], imu.gyro_rad_s[rows], imu.accel_m_s2[rows]), ranges


def states_of(imu: ImuBatch, messages: Iterable[Ranges], settings: Settings = REPLAY_SETTINGS) -> list[State]:
    estimator, states = Estimator(Rig(), settings), []
    for batch, ranges in in_turn(imu, messages):
        states += estimator.add_imu(batch)
        estimator.add_ranges(ranges)
    return states


def run(imu: ImuBatch, messages: Iterable[Ranges]) -> Track:
    return Track.from_states(states_of(imu, messages, SETTINGS))
