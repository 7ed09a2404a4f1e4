import contextlib
import math
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from actors.dji import Dji
from drivers.dji import commands
from drivers.dji.frames import Frame, Parser, encode
from drivers.dji.m100 import M100
from drivers.serial_port import SerialPort
from graph.testing import Harness
from marvel.control.messages import Action, Setpoint, Steering
from tests.emulators import m100 as emulator
from tests.emulators.pty_device import until
from tests.flight.states import Clock

seeded = settings(derandomize=True, deadline=None, max_examples=150, database=None)
frames = st.builds(Frame, st.integers(0, 65535), st.integers(0, 31), st.booleans(), st.binary(max_size=120))


def parse(stream, piece):
    parser = Parser()
    return [
        frame
        for start in range(0, len(stream), piece)
        for frame in parser.feed(stream[start : start + piece])
    ]


def steering(t_s, action):
    """Forward, to the right, up, and turning left."""
    return Steering(t_s, Setpoint(t_s, action), math.radians(5), math.radians(10), 0.5, math.radians(20))


def test_the_version_query_has_the_bytes_that_the_protocol_calls_for():
    assert encode(Frame(1, 2, False, bytes(3))) == bytes.fromhex("AA13000200000000010001EE000000671ACC54")


@seeded
@given(st.lists(st.tuples(st.binary(max_size=40), frames), max_size=5), st.integers(1, 64))
def test_frames_are_found_between_garbage_however_the_stream_is_cut(parts, piece):
    stream = b"".join(garbage + encode(frame) for garbage, frame in parts)
    assert parse(stream, piece) == [frame for _, frame in parts]


@seeded
@given(frames, frames, st.data())
def test_a_damaged_or_cut_frame_is_dropped_and_the_next_survives(damaged, good, data):
    stream = bytearray(encode(damaged))
    place = data.draw(st.integers(0, len(stream) - 1))
    stream[place] ^= data.draw(st.integers(1, 255))
    kept = data.draw(st.integers(place + 1, len(stream)))
    assert parse(bytes(stream[:kept]) + encode(good) + bytes(140), 7) == [good]


@seeded
@given(st.integers(0, 0xFFFF), st.binary(max_size=130))
def test_any_flight_data_is_read_or_refused(present, items):
    telemetry = commands.read_telemetry(b"\x02\x00" + present.to_bytes(2, "little") + items)
    assert telemetry is None or (telemetry.status is not None) == bool(present & 0x200)


def test_steering_is_kept_within_the_aircrafts_limits():
    wild = Steering(0.0, Setpoint(0.0, Action.FLY), 2.0, math.nan, -9.0, math.inf)
    assert commands.move(wild)[3:] == bytes.fromhex("0000f041 00000000 000080c0 0000c8c2")  # 30, 0, -4, -100


class Bench:
    def __init__(self, aircraft, app_id=1234):
        self.aircraft = aircraft
        self.clock = Clock()
        self.driver = M100(SerialPort(str(aircraft.path), 230_400), app_id, self.clock)
        self.action = Action.WAIT

    def step(self):
        self.clock.now_s += 0.05
        if self.action:
            self.driver.offer(steering(self.clock(), self.action))
        self.driver.tick()
        time.sleep(0.004)

    def until(self, condition):
        until(condition, self.step)

    def run_for(self, duration_s):
        end_s = self.clock() + duration_s
        self.until(lambda: self.clock() >= end_s)

    def take_off(self):
        self.action = Action.TAKE_OFF
        self.until(lambda: self.aircraft.moves)
        self.action = Action.FLY


@pytest.fixture
def aircraft(tmp_path):
    with emulator.M100(tmp_path / "ttyDJI") as aircraft:
        yield aircraft


@pytest.fixture
def bench(aircraft):
    bench = Bench(aircraft)
    with contextlib.closing(bench.driver):
        yield bench


def test_a_whole_flight_over_a_noisy_line(aircraft, bench):
    aircraft.noisy = True
    bench.take_off()
    # DJI's pitch is positive nose up, and its yaw rate positive to the right.
    assert aircraft.moves[-1] == pytest.approx((0x0A, 5, -10, 0.5, -20))
    bench.action = Action.LAND
    bench.until(lambda: aircraft.status == emulator.LANDING)
    assert not bench.driver.finished
    aircraft.status = emulator.ON_GROUND
    bench.until(lambda: bench.driver.finished)
    assert aircraft.tasks.count(4) == 1
    assert bench.driver.parser.skipped_bytes > 0
    assert bench.driver.battery_percent == 87


def test_it_levels_off_and_then_lands_when_the_steering_stops(aircraft, bench):
    bench.take_off()
    bench.action = None
    bench.until(lambda: aircraft.status == emulator.LANDING)
    assert aircraft.moves[-1] == (0x0A, 0, 0, 0, 0)


def test_closing_in_flight_orders_a_landing(aircraft, bench):
    bench.take_off()
    bench.driver.close()
    until(lambda: aircraft.status == emulator.LANDING)


@pytest.mark.parametrize("notice", [True, False])
def test_a_pilot_who_takes_over_keeps_the_aircraft(aircraft, bench, notice):
    bench.take_off()
    aircraft.pilot_takes_over(notice)
    bench.until(lambda: bench.driver.overruled)
    bench.action = Action.LAND
    bench.run_for(3)
    assert (aircraft.control_requests, aircraft.tasks) == (2, [4])


def test_it_carries_on_when_the_cable_comes_back(aircraft, bench):
    bench.take_off()
    aircraft.unplug()
    bench.until(lambda: not bench.driver.alive)
    aircraft.plug()
    bench.until(lambda: aircraft.activations == 2 and bench.driver.alive)
    aircraft.moves.clear()
    bench.until(lambda: aircraft.moves)


def test_refusals_name_their_cure(aircraft, bench):
    aircraft.app_id, aircraft.switch_at_f, bench.action = 99, False, Action.TAKE_OFF
    bench.until(lambda: "check app_id" in bench.driver.fault)
    aircraft.app_id = 1234
    bench.until(lambda: "mode switch to F" in bench.driver.fault)
    assert not aircraft.tasks


@pytest.mark.parametrize(("arm", "restarts", "flies"), [(False, 0, False), (True, 0, True), (True, 1, False)])
def test_the_node_takes_off_only_with_the_flag_and_never_after_a_restart(aircraft, arm, restarts, flies):
    def step():
        node.feed("steering", steering(time.time(), Action.TAKE_OFF))
        node.fire_timers()
        time.sleep(0.01)

    node = Harness(Dji, {"device": str(aircraft.path), "app_id": 1234, "arm": arm}, restarts=restarts)
    until(lambda: aircraft.moves if flies else "battery" in node.status, step)
    for _ in range(50):
        step()
    assert node.stop()["flown"] == flies == bool(aircraft.control_requests)


def test_random_frames_from_the_aircraft_never_start_a_flight(aircraft, bench):
    rng, heads = np.random.default_rng(0), [b"", b"\x02\x00", b"\x02\x00\x00\x0e", b"\x02\x01"]
    for _ in range(100):
        for sequence in range(8):
            data = heads[rng.integers(len(heads))] + rng.bytes(rng.integers(5))
            aircraft.write(emulator.framed(data, sequence, flags=int(rng.integers(64))))
        bench.step()
    bench.until(lambda: bench.driver.status == emulator.ON_GROUND)
    assert not aircraft.tasks and not aircraft.control_requests
