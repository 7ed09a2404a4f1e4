"""Real flights with real UWB, with default settings."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks import uwb
from marvel.messages import Status


def figures(reference_data, name, longer_m=0.0, seconds=25):
    flight = uwb.load((reference_data / "uwb-flights").parent, name).lengthened(longer_m)
    flight = replace(flight, ranges=flight.ranges[: 10 * seconds])
    return uwb.score_states(flight, uwb.states_of(flight.imu, flight.ranges))


@pytest.mark.parametrize("longer_m", [0, 1])
def test_ranges_with_a_slow_imu_and_a_shared_offset(reference_data, longer_m):
    found = figures(reference_data, "ranges-3", longer_m)
    assert found.position_after_s < 3 and found.tracking_after_s < 10 and found.tracking_share == 1
    assert found.rms_m < 0.25 and found.misleading_s == 0


def test_tdoa_from_the_floor(reference_data):
    found = figures(reference_data, "tdoa-2")
    assert found.tracking_share == 1 and found.rms_m < 0.3 and found.misleading_s == 0


def test_tdoa_tracks_only_once_its_heading_has_settled(reference_data):
    flight = uwb.load((reference_data / "uwb-flights").parent, "tdoa-2")
    states = [
        each for each in uwb.states_of(flight.imu, flight.ranges[:220]) if each.status == Status.TRACKING
    ]
    true = flight.truth.at(np.array([state.t_s for state in states])).rotation
    turns = Rotation.from_quat([state.quat_xyzw for state in states]) * true.inv()
    assert np.degrees(turns.magnitude()).max() < 15


def test_a_slow_flight_gives_its_position_without_a_heading(reference_data):
    assert figures(reference_data, "ranges-slow", seconds=15).rms_m < 0.05
