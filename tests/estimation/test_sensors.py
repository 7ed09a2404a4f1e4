"""Sensors that users write, sensors together, and the parameters of them all."""

import re

import numpy as np
import pytest
from pydantic import BaseModel

from marvel import api
from marvel.actors.estimator import Estimator as EstimatorNode
from marvel.cli.shipped import CONFIGS
from marvel.errors import InputError
from marvel.estimation.settings import Settings
from marvel.evaluation.score import score
from marvel.evaluation.trajectory import Track, Trajectory
from marvel.graph.testing import Harness
from tests.estimation.flights import flight
from tests.ranges.flights import ROOM_M

RIG_FILE = CONFIGS / "rigs" / "default.yaml"


class Speedometer(api.Sensor):
    """The velocity on the IMU's axes, with an unknown error of scale."""

    holds_position = True

    class Params(api.Sensor.Params):
        noise_m_s: float = 0.02

    def setup(self):
        self.scale = self.declare("scale", 0.1)

    def residual(self, point, values):
        return (1 + point[self.scale]) * (point.velocity_m_s @ point.rotation) - values

    def noise(self, values):
        return self.params.noise_m_s


class Buggy(Speedometer):
    def residual(self, point, values):
        return values[7]


def speeds(simulation, times_s, late_s):
    before, now, after = (simulation.vehicle.imu_poses(times_s + each_s) for each_s in (-0.005, 0, 0.005))
    on_axes = np.einsum("ni,nij->nj", (after.position_m - before.position_m) / 0.01, now.rotation)
    return [
        api.Observation(t_s + late_s, "speed", t_s, 1.05 * row)
        for t_s, row in zip(times_s, on_axes, strict=True)
    ]


def estimate(observations, duration_s=14, **settings):
    ticks = [tick for tick, _ in flight(duration_s=duration_s)[1]]
    imu = np.concatenate([np.c_[t.imu.times_s, t.imu.gyro_rad_s, t.imu.accel_m_s2] for t in ticks])
    baro = np.concatenate([np.c_[t.baro.times_s, t.baro.pressure_pa] for t in ticks])
    states = api.estimate(api.Rig(), observations, imu, baro=baro, publish_hz=10, **settings)
    return states, score(Track.from_states(states), Trajectory.from_batches([tick.truth for tick in ticks]))


def test_a_users_late_sensor_runs_beside_the_radio_and_holds_the_pose_without_it():
    simulation, ticks = flight()
    fixes = [fix for _, fix in ticks if fix.t_s < 8]
    own = speeds(simulation, np.arange(0.13, 13.5, 0.2), late_s=0.3)
    states, scored = estimate(fixes + own, sensors={"speed": {"type": Speedometer}})
    assert states[-1].status == "tracking" and scored.pinned.position_max_m < 0.4
    assert estimate(fixes)[0][-1].status == "lost"


def test_ranges_join_backscatter_and_hold_the_pose_without_it():
    simulation, ticks = flight(duration_s=20)
    times_s, rng = np.arange(0.07, 20, 0.1), np.random.default_rng(0)
    places_m = simulation.motion(times_s).position_m
    anchors_m = ROOM_M + places_m[0]
    range_m = np.linalg.norm(places_m[:, None] - anchors_m, axis=2) + rng.normal(0, 0.03, (len(times_s), 5))
    listed_m = anchors_m[:, [1, 2, 0]] + 100  # in a frame of their own
    ranges = [api.Ranges(t_s, listed_m, row) for t_s, row in zip(times_s, range_m, strict=True)]
    states, scored = estimate([fix for _, fix in ticks if fix.t_s < 14] + ranges, duration_s=20)
    assert states[-1].status == "tracking" and scored.pinned.position_max_m < 0.6


def test_a_sensor_is_found_in_a_file_and_its_states_are_reported(tmp_path):
    (tmp_path / "mine.py").write_text("from tests.estimation.test_sensors import Speedometer")
    sensors = {"speed": {"type": f"{tmp_path}/mine.py:Speedometer", "params": {"noise_m_s": 0.05}}}
    node = Harness(EstimatorNode, {"rig": RIG_FILE, "sensors": sensors}, connected=["imu", "fixes"])
    simulation, ticks = flight()
    for tick, fix in ticks[:90]:
        node.feed("imu", tick.imu)
        node.feed("fixes", fix)
        node.feed("observations", speeds(simulation, np.array([fix.epoch_s]), 0))
    assert node.sent["updates"][-1].calibration["speed.scale"] == pytest.approx([0.05], abs=0.02)
    with pytest.raises(InputError, match="came from 'sped', but the estimator's `sensors` are: speed"):
        node.feed("observations", [api.Observation(9.0, "sped", 9.0, np.zeros(3))])


class Beacon(api.Sensor):
    """The position, as GNSS or motion capture gives it."""

    holds_position = True

    def residual(self, point, values):
        return point.position_m - values

    def noise(self, values):
        return 0.03


class Polar(Beacon):
    """A sensor that says itself where it is, since a search from the origin could not find that."""

    def residual(self, point, values):
        return np.exp(point.position_m / 20) - values

    def noise(self, values):
        return 0.002

    def locate(self, readings):
        return 20 * np.log(readings[0]), 1.0


@pytest.mark.parametrize(("sensor", "reads"), [(Beacon, lambda m: m), (Polar, lambda m: np.exp(m / 20))])
def test_a_users_sensor_starts_the_estimate_with_no_radio(sensor, reads):
    times_s = np.arange(0.13, 14, 0.2)
    places_m = flight()[0].vehicle.imu_poses(times_s).position_m
    places_m = places_m + np.random.default_rng(0).normal(0, 0.02, places_m.shape)
    own = [api.Observation(t_s, "own", t_s, reads(row)) for t_s, row in zip(times_s, places_m, strict=True)]
    states, scored = estimate(own, sensors={"own": {"type": sensor}})
    assert states[-1].status == "tracking" and scored.pinned.position_max_m < 0.3
    assert scored.pinned.attitude_mean_deg < 5


def test_a_sensor_that_cannot_give_a_position_does_not_start():
    own = speeds(flight()[0], np.arange(0.13, 5, 0.2), late_s=0)
    assert np.isnan(estimate(own, sensors={"speed": {"type": Speedometer}})[0][-1].position_m).all()


def test_a_retired_parameter_is_accepted_and_named_once():
    settings = {"rig": RIG_FILE, "height": {"hindsight_s": 1}, "start": {"rival_cost": 3, "surveyed_m": 0.1}}
    node = Harness(EstimatorNode, settings, connected=["imu", "fixes"])
    for tick, fix in flight()[1][:5]:
        node.feed("imu", tick.imu)
        node.feed("fixes", fix)
    assert [each.partition(": ")[2] for each in node.warnings] == ["height.hindsight_s, start.rival_cost"]
    with pytest.warns(UserWarning, match="no longer have any effect.*barometer.wash_m$"):
        estimate([], barometer={"wash_m": 1})


def test_a_bug_in_a_users_sensor_is_a_traceback():
    simulation, ticks = flight()
    observations = [fix for _, fix in ticks] + speeds(simulation, np.array([5.0]), 0)
    with pytest.raises(IndexError):
        estimate(observations, sensors={"speed": {"type": Buggy}})


@pytest.mark.parametrize(
    ("name", "spec", "message"),
    [
        ("speed", {"type": "Speedometer"}, "write its type as package.module:Class"),
        ("speed", {"type": "nowhere:Speedometer"}, "cannot import 'nowhere'"),
        ("speed", {"type": "nowhere.py:Speedometer"}, "cannot import 'nowhere.py'"),
        ("speed", {"type": "math:pi"}, "no subclass of marvel.api.Sensor"),
        ("speed", {"type": api.Sensor}, "the methods `residual` and `noise`"),
        (
            "speed",
            {"type": Speedometer, "params": {"noise": 1}},
            "(?s)speed.params.noise.*takes: .*noise_m_s",
        ),
        ("barometer", {"type": Speedometer}, "that name is taken"),
    ],
)
def test_a_sensor_that_is_wrongly_named_is_refused_before_the_run(name, spec, message):
    with pytest.raises(InputError, match=message):
        Harness(EstimatorNode, {"rig": RIG_FILE, "sensors": {name: spec}})


def test_every_parameter_has_help_and_is_read_somewhere():
    source = "".join(
        path.read_text()
        for path in (CONFIGS.parent / "estimation").rglob("*.py")
        if path.stem not in ("parameters", "retired")
    )
    sections = [type(value) for _, value in Settings() if isinstance(value, BaseModel)]
    fields = [each for section in sections for each in section.model_fields.items()]
    live = [(name, field) for name, field in fields if not field.json_schema_extra]
    assert len(live) + len(Settings.model_fields) - len(sections) <= 80
    for name, field in live:
        # The multipath's sizes and lengths are read by the name of their kind.
        stem = re.sub(r"(_length_m|_m|_spreads)$", "", name)
        assert field.description and (f".{name}" in source or f'"{stem}"' in source), name


def test_a_sensor_that_needs_a_speed_may_have_any_name_and_does_not_stop_the_start():
    class Course(api.Sensor):
        holds_position = True

        def residual(self, point, values):
            return point.velocity_m_s / np.linalg.norm(point.velocity_m_s) - values

        def noise(self, values):
            return 10.0

        def advice(self, belief):
            return "low battery"

    ticks = flight()[1][:80]
    imu = np.concatenate([np.c_[t.imu.times_s, t.imu.gyro_rad_s, t.imu.accel_m_s2] for t, _ in ticks])
    own = [api.Observation(t_s, "search", t_s, np.eye(3)[0]) for t_s in np.arange(0.13, 8, 0.2)]
    fixes = [fix for _, fix in ticks[15:]]
    last = api.estimate(api.Rig(), fixes + own, imu, sensors={"search": {"type": Course}})[-1]
    assert last.status == api.Status.TRACKING and "low battery" in last.detail
