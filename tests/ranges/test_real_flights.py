"""Real flights with real UWB, with default settings."""

from dataclasses import replace

import pytest

from benchmarks import uwb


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


def test_a_slow_flight_gives_its_position_without_a_heading(reference_data):
    assert figures(reference_data, "ranges-slow", seconds=15).rms_m < 0.05
