"""Flies a plan on the estimate."""

from typing import Any

from pydantic import Field

from graph.node import Input, Node, Params
from marvel.control.messages import Action, Setpoint
from marvel.control.plan import Plan
from marvel.messages import States


class MissionParams(Plan, Params):
    arm: bool = Field(default=False, description="Take off, once the vehicle is tracked and at rest")


class MissionNode(Node):
    """Takes off, flies a circle, a square, an eight or waypoints, and lands. One setpoint per States."""

    Params = MissionParams
    inputs = {"states": Input(States)}
    outputs = {"setpoints": Setpoint}

    def start(self) -> None:
        from marvel.control.mission import Mission

        self._mission = Mission(self.params, self.params.arm)
        if self.context.restarts:
            self._mission.land("the mission was restarted, and has forgotten its path")
            self.context.warn(self._mission.detail)

    def on_states(self, states: States) -> None:
        mission = self._mission
        was_landing = mission.phase == Action.LAND
        self.send("setpoints", mission.step(states.states[-1]))
        self.context.show(mission.detail)
        if mission.phase == Action.LAND and not was_landing and not mission.completed:
            self.context.warn(mission.detail)

    def summary(self) -> dict[str, Any]:
        return {"completed": self._mission.completed, "detail": self._mission.detail}
