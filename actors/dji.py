"""The DJI M100's end of a graph."""

from typing import Any

from pydantic import Field

from graph.node import Input, Node, Params
from marvel.control.messages import Steering

_TICK_S = 0.02
_PATIENCE_TICKS = 150


class DjiParams(Params):
    device: str = Field(description="The serial port wired to the N1's UART_CAN2")
    baud: int = Field(default=230_400, ge=19_200, description="As set in DJI Assistant")
    app_id: int = Field(ge=0, lt=2**32, description="Of an Onboard SDK application registered with DJI")
    arm: bool = Field(default=False, description="Follow the steering: take control, take off, fly and land")


class Dji(Node):
    """Steers a DJI M100 by tilt, climb rate and yaw rate."""

    Params = DjiParams
    inputs = {"steering": Input(Steering)}

    def start(self) -> None:
        from drivers.dji.m100 import M100
        from drivers.serial_port import SerialPort

        self._port = SerialPort(self.params.device, self.params.baud)
        self._aircraft = M100(self._port, self.params.app_id, restarted=self.context.restarts > 0)
        self._trouble = ""
        self._ticks = 0
        if self.context.restarts and self.params.arm:
            self.context.warn("after a restart it does not take off")
        self.context.every(_TICK_S, self._tick)

    def on_steering(self, steering: Steering) -> None:
        if self.params.arm:
            self._aircraft.offer(steering)

    def stop(self) -> None:
        self._aircraft.close()

    def summary(self) -> dict[str, Any]:
        aircraft = self._aircraft
        return {
            "flown": aircraft.flown,
            "skipped_bytes": aircraft.parser.skipped_bytes,
            **self._port.counts(),
        }

    def _tick(self) -> None:
        aircraft = self._aircraft
        aircraft.tick()
        self._ticks += 1
        trouble = aircraft.fault
        if aircraft.overruled:
            trouble = "the pilot has the aircraft; no more steering is sent"
        elif not trouble and not aircraft.alive and self._ticks > _PATIENCE_TICKS:
            trouble = (
                f"no M100 at {self.params.device}: check its power, its baud rate and that API control is on"
            )
        if trouble and trouble != self._trouble:
            self.context.warn(trouble)
        self._trouble = trouble
        battery = "" if aircraft.battery_percent is None else f", battery {aircraft.battery_percent} %"
        self.context.show(("in control" if aircraft.in_control else "not in control") + battery)
        if aircraft.finished:
            self.context.end_run()
