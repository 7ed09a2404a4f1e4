"""The flight controller's end of a graph."""

import time
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from drivers.mavlink.address import DEFAULT_BAUD, checked_url
from graph.node import Input, Node, Params
from marvel.control.messages import Setpoint
from marvel.messages import BaroBatch, ImuBatch, RangefinderBatch, States

_TICK_S = 0.02
_STEER_S = 0.05


class BridgeParams(Params):
    url: Annotated[str, AfterValidator(checked_url)] = Field(
        default="udpin:127.0.0.1:14550",
        description="udpin:HOST:PORT, udpout:HOST:PORT, tcp:HOST:PORT or a device",
    )
    baud: int = Field(
        default=DEFAULT_BAUD, ge=230_400, description="Of a serial device; ODOMETRY takes 98 kbit/s"
    )
    origin: tuple[
        Annotated[float, Field(ge=-90, le=90)],
        Annotated[float, Field(ge=-180, le=180)],
        Annotated[float, Field(ge=-1000, le=10_000)],
    ] = Field(
        default=(1.0, 1.0, 1.0),
        description="Latitude, longitude and altitude, for an autopilot that has none",
    )
    arm: bool = Field(default=False, description="Follow setpoints: arm, fly and land")


class Bridge(Node):
    """Feeds ArduPilot or PX4 the pose, flies setpoints with it, and reads its sensors."""

    Params = BridgeParams
    inputs = {"states": Input(States, optional=True), "setpoints": Input(Setpoint, optional=True)}
    outputs = {"imu": ImuBatch, "baro": BaroBatch, "rangefinder": RangefinderBatch}
    clock = staticmethod(time.time)  # a simulation in lock-step puts its own here

    def start(self) -> None:
        from drivers.mavlink.feed import OdometryFeed
        from drivers.mavlink.height_datum import HeightDatum
        from drivers.mavlink.housekeeping import Housekeeping
        from drivers.mavlink.link import Link
        from drivers.mavlink.pilot import Pilot
        from drivers.mavlink.sensors import Sensors

        self._link = Link(self.params.url, self.params.baud, self.clock)
        self._sensors = Sensors(self._link, self.context.connected)
        self._housekeeping = Housekeeping(self._link, self._sensors, self.params.origin, self.context.warn)
        self._datum = HeightDatum(self._link)
        self._pilot = Pilot(self._link, self._datum, restarted=self.context.restarts > 0)
        self._feed = OdometryFeed(self._link, self.context.restarts)
        self._link.open()
        self._collected_s = 0.0
        self._stale = 0
        self._was_stale = False
        if self.context.restarts and self.params.arm:
            self.context.warn("after a restart it does not take off")
        self.context.every(1.0, self._tend)
        if "setpoints" in self.context.connected and self.params.arm:
            self.context.every(1.0, self._datum.request)
            self.context.every(_STEER_S, self._steer)

    def on_states(self, states: States) -> None:
        self._feed.offer(states.states[-1])
        self._datum.offer(states.states[-1])

    def on_setpoints(self, setpoint: Setpoint) -> None:
        self._pilot.offer(setpoint)

    def poll(self) -> bool:
        if not self._sensors.samples:
            return False
        imu, baro, rangefinder = self._sensors.collect()
        if imu.t_s > self._collected_s:
            self._collected_s = imu.t_s
            for port, batch in (("baro", baro), ("rangefinder", rangefinder), ("imu", imu)):
                if port in self.context.connected:
                    self.send(port, batch)
        self.context.wake_at(time.time() + _TICK_S)
        return True

    def stop(self) -> None:
        self._pilot.abandon()
        self._feed.close()
        self._link.close()
        if self._link.heartbeat is None:
            self.context.warn(f"no autopilot was ever heard at {self.params.url}")

    def summary(self) -> dict[str, Any]:
        return {
            "odometry_sent": self._feed.sent,
            "odometry_stale": self._feed.stale,
            "reset_counter": self._feed.resets.value,
            "connections": self._link.sessions,
            "messages_dropped": self._link.dropped,
            "round_trip_s": self._link.round_trip_s,
            "origin_set": self._housekeeping.origin_set,
            "samples": self._sensors.samples,
            "samples_skipped": self._sensors.skipped,
            "flown": self._pilot.flown,
        }

    def _tend(self) -> None:
        self._housekeeping.tick()
        is_stale = self._feed.stale > self._stale
        if is_stale and not self._was_stale:
            self.context.warn("states are arriving late or not at all, so poses were withheld")
        self._stale, self._was_stale = self._feed.stale, is_stale
        vehicle = "no autopilot" if not self._link.alive else "armed" if self._link.armed else "disarmed"
        self.context.show(f"{vehicle}, {self._feed.sent} poses sent")

    def _steer(self) -> None:
        was_overruled = self._pilot.overruled
        self._pilot.tick()
        if self._pilot.overruled and not was_overruled:
            self.context.warn("the pilot or a failsafe has the vehicle; no more setpoints are sent")
        if self._pilot.finished:
            self.context.end_run()
