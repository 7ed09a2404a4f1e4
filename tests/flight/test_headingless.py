"""Nothing flies on a position that has no heading, and no other program is given it as a pose."""

from dataclasses import replace

import pytest

from marvel.control.messages import Action, Setpoint
from marvel.control.position import PositionController
from marvel.control.preflight import Preflight
from marvel.drivers.ros.messages import Names, Translator
from marvel.messages import Status, Update
from tests.flight.states import headingless, state
from tests.flight.test_mission import Follower, flying


@pytest.fixture(params=[Status.INITIALISING, Status.TRACKING])
def lacking(request):
    """Our estimator never says `tracking` with no heading, but a user's might."""
    return lambda t_s, **fields: replace(headingless(t_s, **fields), status=request.param)


def test_a_mission_neither_begins_nor_goes_on(lacking):
    assert Follower().run(10, lacking) == [Action.WAIT]
    assert flying().run(10, lacking) == [Action.HOLD, Action.LAND]


def test_the_checks_before_a_flight_do_not_pass(lacking):
    """Both the autopilot's node and the DJI's take their authority from these."""
    preflight = Preflight()
    preflight.observe(lacking(0.0), 0.0)
    assert preflight.pose(0.0) is None
    assert [(finding.name, finding.ok) for finding in preflight.findings(0.0)] == [("pose", False)]


def test_the_position_controller_does_not_steer(lacking):
    setpoint = Setpoint(0.0, Action.FLY, position_m=state(0.0, (3, 0, 0)).position_m)
    assert PositionController(max_tilt_rad=0.3).steer(lacking(0.0), setpoint).setpoint.action == Action.HOLD


def test_ros_gets_diagnostics_and_no_pose_or_transform(lacking):
    translator = Translator(Names("/odometry", "map", "odom", "base_link", tf=True))
    (message,) = translator.state(lacking(0.0))
    assert message.topic == "/diagnostics"
    assert {"key": "heading_ok", "value": "False"} in message.fields["status"][0]["values"]
    assert not list(translator.update(Update(0.0, lacking(0.0), {"terminal_position_m": [1.0, 0.0, 0.0]})))
