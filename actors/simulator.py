"""A source of synthesised radio and sensor data."""

from pathlib import Path
from typing import Any

from pydantic import Field

from actors._rig import load_rig
from graph.config import load_model
from graph.node import Node, Params
from marvel.messages import BaroBatch, ChirpValues, ImuBatch, IqSweep, RangefinderBatch, TruthBatch
from marvel.simulation.scenario import Scenario


class SimulatorParams(Scenario, Params):
    rig: Path
    scenario: Path | None = Field(default=None, description="A scenario file; other parameters override it")
    pace: float = Field(default=1.0, ge=0, description="1 is real time; 0 is as fast as it goes")

    def load_scenario(self) -> Scenario:
        base = load_model(self.scenario, Scenario) if self.scenario else Scenario()
        given = self.model_fields_set & Scenario.model_fields.keys()
        return base.model_copy(update={name: getattr(self, name) for name in given})


class Simulator(Node):
    """Flies a scenario and sends what the radio and the sensors would record, sweep by sweep."""

    Params = SimulatorParams
    outputs = {
        "baro": BaroBatch,
        "rangefinder": RangefinderBatch,
        "imu": ImuBatch,
        "iq": IqSweep,
        "chirps": ChirpValues,
        "truth": TruthBatch,
    }

    @classmethod
    def check(cls, params: SimulatorParams) -> None:
        params.load_scenario().check(load_rig(params.rig))

    def start(self) -> None:
        from marvel.simulation.simulation import Simulation

        self._simulation = Simulation(load_rig(self.params.rig), self.params.load_scenario())
        self._ports = [port for port in self.outputs if port in self.context.connected]
        self._ticks = self._simulation.ticks(chirps="chirps" in self._ports, iq="iq" in self._ports)
        self._ready = next(self._ticks, None)
        self._sent = 0
        self._due = self.params.pace == 0

    def poll(self) -> bool:
        """When paced, a sweep is made ahead and sent as it ends, so making it adds no latency."""
        if self._due:
            for port in self._ports:
                self.send(port, getattr(self._ready, port))
            self._sent += 1
            self.context.show("synthesised", self._sent / self._simulation.sweeps)
            self._ready = next(self._ticks, None)
        if self.params.pace:
            elapsed_s = (self._sent + 1) * self._simulation.rig.sweep_s
            self.context.wake_at(self.context.started_wall_s + elapsed_s / self.params.pace)
        self._due = True
        return self._ready is not None

    def summary(self) -> dict[str, Any]:
        return {"synthesised": True, "sweeps": self._sent}
