"""The bridge on real sockets and threads. Its clock is moved by hand, so load changes no outcome."""

import socket
import time

import numpy as np
import psutil
import pytest
from pydantic import ValidationError
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from marvel.actors.flight.bridge import Bridge
from marvel.graph.testing import Harness
from marvel.messages import Status
from tests.emulators.autopilot import Autopilot, SerialAutopilot
from tests.emulators.pty_device import until
from tests.flight.states import Clock, batch, headingless, initialising, state

BOTH = pytest.mark.parametrize("kind", ["ardupilot", "px4"])


class Bench(Harness):
    """A bridge, given a state at each step of its clock."""

    def __init__(self, url, restarts=0, kept=None, **params):
        self.clock = Clock()
        self.state = state
        node_class = type("Bridge", (Bridge,), {"clock": self.clock})
        super().__init__(node_class, {"url": url, **params}, ["states"], restarts, kept)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.summary = self.stop()

    def step(self, step_s=0.05):
        self.clock.now_s += step_s
        if self.state:
            self.feed("states", batch(self.state(self.clock())))
        self.fire_timers()
        time.sleep(0.005)

    def until(self, condition):
        until(condition, self.step)

    def run_for(self, duration_s):
        end_s = self.clock() + duration_s
        self.until(lambda: self.clock() >= end_s)

    def warned(self, words):
        return any(words in warning for warning in self.warnings)


@pytest.fixture
def silent_url():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        yield f"udpout:127.0.0.1:{listener.getsockname()[1]}"


def test_odometry_flows_at_30_to_45_hz_to_a_peer_that_only_sends_heartbeats():
    with Autopilot() as autopilot, Bench(autopilot.url) as bench:
        autopilot.heartbeats_only = True
        bench.until(lambda: autopilot.received("ODOMETRY"))
        first = bench.node.summary()["odometry_sent"]
        for count in range(1, 21):
            bench.step(0.0251)
            until(lambda count=count: bench.node.summary()["odometry_sent"] >= first + count - 1)
        for _ in range(40):  # however often it is woken, it keeps its distance
            bench.step(0.002)
        until(lambda: len(autopilot.received("ODOMETRY")) >= first + 19)
    gaps_s = np.diff([message.time_usec for message in autopilot.received("ODOMETRY")]) * 1e-6
    assert gaps_s.min() > 0.02
    assert 30 <= 1 / np.median(gaps_s[first:]) <= 45


@pytest.mark.parametrize(
    "bad_state",
    [
        None,
        initialising,
        headingless,
        lambda t_s: state(t_s, status=Status.LOST),
        lambda t_s: state(t_s, (np.nan, 0, 0)),
        lambda t_s: state(1000 + (t_s - 1000) / 1e3),
    ],
    ids=["silence", "initialising", "no heading", "lost", "not finite", "backlog"],
)
def test_no_pose_is_sent_unless_it_is_good_and_fresh(bad_state):
    with Autopilot() as autopilot, Bench(autopilot.url) as bench:
        bench.until(lambda: len(autopilot.received("ODOMETRY")) > 5)
        bench.state, stopped_s = bad_state, bench.clock()
        bench.run_for(3)
        bench.state, resumed_s = state, bench.clock()
        bench.until(lambda: autopilot.received("ODOMETRY")[-1].time_usec * 1e-6 > resumed_s + 0.1)
    stamps_s = np.array([message.time_usec for message in autopilot.received("ODOMETRY")]) * 1e-6
    assert not ((stamps_s > stopped_s + 0.26) & (stamps_s < resumed_s - 0.01)).any()


def test_the_reset_counter_rises_across_restarts_of_the_estimator_and_of_the_bridge():
    def last_count():
        return [-1, *(message.reset_counter for message in autopilot.received("ODOMETRY"))][-1]

    with Autopilot() as autopilot:
        with Bench(autopilot.url) as bench:
            bench.until(lambda: last_count() == 0)
            bench.feed("states", batch(initialising(bench.clock())))
            bench.until(lambda: last_count() == 1)
        with Bench(autopilot.url, restarts=1, kept=bench.keeping) as bench:
            bench.until(lambda: last_count() != 1)
    assert last_count() > 1


def test_nobody_there_is_a_warning_and_no_hang(silent_url):
    with Bench(silent_url) as bench:
        bench.until(lambda: bench.warned("no autopilot at"))
        assert {each.laddr.ip for each in psutil.Process().net_connections("udp")} == {"127.0.0.1"}
    assert bench.summary["connections"] == 0


@BOTH
def test_time_sync_and_origin_are_set_up_again_after_a_reboot(kind):
    with Autopilot(kind) as autopilot, Bench(autopilot.url, origin=(47.5, -8.25, 400)) as bench:
        autopilot.noisy = True
        bench.until(
            lambda: bench.node.summary()["origin_set"] and bench.node.summary()["round_trip_s"] is not None
        )
        assert autopilot.origin == (475_000_000, -82_500_000, 400_000)
        bench.until(lambda: any(message.tc1 for message in autopilot.received("TIMESYNC")))
        answer = next(message for message in autopilot.received("TIMESYNC") if message.tc1)
        assert 1000 <= answer.tc1 * 1e-9 <= bench.clock()  # on the clock that stamps the odometry

        autopilot.silent = True
        bench.until(lambda: bench.status.startswith("no autopilot"))
        autopilot.power_on()
        autopilot.silent = False
        bench.until(lambda: autopilot.origin is not None)
        assert bench.warned("the autopilot is back")


def test_a_serial_autopilot_may_come_late_and_be_unplugged(tmp_path):
    autopilot = SerialAutopilot(tmp_path / "ttyACM0")
    with Bench(autopilot.url) as bench:
        bench.until(lambda: "no such serial device" in "".join(bench.warnings) or bench.clock() > 1010)
        with autopilot:
            autopilot.noisy = True
            bench.until(lambda: autopilot.received("ODOMETRY") and autopilot.origin)
            autopilot.unplug()
            bench.until(lambda: bench.status.startswith("no autopilot"))
            autopilot.log.clear()
            autopilot.plug()
            bench.until(lambda: autopilot.received("ODOMETRY") and autopilot.origin)


@BOTH
def test_the_autopilot_serves_as_imu_barometer_and_rangefinder(kind):
    def collected(port, field):
        return np.concatenate([getattr(message, field) for message in bridge.sent[port]])

    def step():
        bridge.fire_timers()
        bridge.poll()
        time.sleep(0.02)

    with Autopilot(kind) as autopilot:
        autopilot.noisy, autopilot.distance_m = True, lambda: 1.5
        bridge = Harness(Bridge, {"url": autopilot.url}, connected=("imu", "baro", "rangefinder"))
        until(lambda: min(bridge.node.summary()["samples"].values()) >= 3, step)
        step()
        summary = bridge.stop()
    assert np.allclose(collected("imu", "accel_m_s2"), [1, -2, 9.5])
    assert np.allclose(collected("imu", "gyro_rad_s"), [0.1, -0.2, -0.3])
    assert set(collected("baro", "pressure_pa")) == {101_300}
    assert set(collected("rangefinder", "distance_m")) == {1.5}
    times_s = collected("imu", "times_s")
    assert (np.diff(times_s) > 0).all()
    assert bridge.started_wall_s < times_s[0] < times_s[-1] <= bridge.sent["imu"][-1].t_s
    assert summary["samples_skipped"] > 0


def test_texts_reach_a_ground_station_that_the_autopilot_does_not_forward_to():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as station, Autopilot(VISO_TYPE=0) as autopilot:
        station.bind(("127.0.0.1", 0))
        station.settimeout(60)
        autopilot.parameters["SERIAL2_OPTIONS"] = 1024
        autopilot.intervals_s[mavlink.MAVLINK_MSG_ID_HEARTBEAT] = 0.05  # the bench's clock runs fast
        with Bench(autopilot.url, ground_station=f"udpout:127.0.0.1:{station.getsockname()[1]}") as bench:
            bench.until(lambda: bench.warned("VISO_TYPE"))
        message = mavlink.MAVLink(None).parse_char(station.recv(300))
    assert (message.get_srcSystem(), message.text[:32]) == (7, "Marvel: check failed: VISO_TYPE ")
    assert not autopilot.texts()


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({"waive": ["noze"]}, "Did you mean 'nose'"),
        ({"waive": ["guid_timeout"]}, "Did you mean 'GUID_TIMEOUT'"),
        ({"waive": ["pose"]}, "no check 'pose' to waive"),
        ({"ground_station": "laptop:14550"}, "udpout:192.168"),
    ],
)
def test_a_wrong_setting_is_refused_with_the_cure(params, words):
    with pytest.raises(ValidationError, match=words):
        Bridge.Params(**params)


@pytest.mark.parametrize("url", ["", "14550", "udpout:127.0.0.1", "tcp:127.0.0.1:99999", "flight.tlog"])
def test_a_bad_address_is_refused_with_the_cure(url):
    with pytest.raises(ValidationError, match="udpout:HOST:PORT"):
        Bridge.Params(url=url)
