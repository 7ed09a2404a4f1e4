"""A mission's shape and limits."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from marvel.rig import Point, Section

# Room between the path and the limits, so that an ordinary tracking error does not end the flight.
_MARGIN_M = 1.0
_LOWEST_M = 0.5
_FLOOR_M = 0.2


class Plan(Section):
    """Positions are from the take-off point: x along the nose at take-off, y to its left, z up."""

    shape: Literal["circle", "square", "eight", "waypoints"] = "square"
    size_m: float = Field(default=4.0, ge=0.5, le=200, description="Diameter, side, or length of the eight")
    height_m: float = Field(default=2.0, ge=1, le=100, description="Above the take-off point")
    waypoints_m: tuple[Point, ...] = Field(default=(), max_length=100, description="Forward, left and up")
    laps: int = Field(default=1, ge=1, le=20)
    speed_m_s: float = Field(default=1.0, ge=0.1, le=5)
    max_radius_m: float = Field(
        default=10.0, gt=0, le=300, description="Land if farther from the take-off point"
    )
    max_height_m: float = Field(
        default=5.0, gt=0, le=120, description="Land if higher above the take-off point"
    )
    wait_s: float = Field(default=10.0, ge=1, description="With arm=true, the rest before take-off")
    hold_s: float = Field(default=5.0, ge=0, le=30, description="Time without tracking before landing")

    @model_validator(mode="after")
    def _inside_limits(self) -> Self:
        if bool(self.waypoints_m) != (self.shape == "waypoints"):
            raise ValueError("shape: waypoints and waypoints_m go together: give both or neither")
        lap_m = self.lap_m()
        if lap_m[:, 2].min() < _LOWEST_M:
            raise ValueError(f"a waypoint is lower than {_LOWEST_M} m: its third number is the height")
        needs = {
            "max_radius_m": np.hypot(lap_m[:, 0], lap_m[:, 1]).max() + _MARGIN_M,
            "max_height_m": lap_m[:, 2].max() + _MARGIN_M,
        }
        for name, needed_m in needs.items():
            if needed_m > getattr(self, name):
                raise ValueError(
                    f"the path and {_MARGIN_M:g} m of margin need {name} of {needed_m:.2f}: "
                    "make the path smaller, or raise that limit"
                )
        return self

    def lap_m(self) -> np.ndarray:
        """Corners (n, 3) of one lap, which begins and ends above the take-off point."""
        above = (0.0, 0.0, self.height_m)
        if self.shape == "waypoints":
            return np.array([above, *self.waypoints_m, above])
        turn = np.linspace(0, 2 * np.pi, 201)
        x, y = {
            "circle": ((1 - np.cos(turn)) / 2, -np.sin(turn) / 2),
            "square": (np.array([0, 1, 1, 0, 0]), np.array([0, 0, 1, 1, 0])),
            "eight": (np.sin(turn) / 2, np.sin(2 * turn) / 4),
        }[self.shape]
        return above + self.size_m * np.column_stack([x, y, np.zeros(len(x))])

    def path_m(self) -> np.ndarray:
        """Every lap, then the descent to where the vehicle's own landing takes over."""
        return np.vstack([*[self.lap_m()] * self.laps, (0.0, 0.0, _LOWEST_M)])

    def margin_m(self) -> float:
        """Level, between the path and the edge of the allowed area."""
        return self.max_radius_m - float(np.hypot(*self.lap_m().T[:2]).max())

    def room_m(self, position_m: np.ndarray, velocity_m_s: np.ndarray) -> float:
        """How far a point in the allowed area can go straight on before it leaves it or nears the ground."""
        (x, y, z), (vx, vy, vz) = position_m, velocity_m_s
        lasts_s = math.inf
        if level := vx**2 + vy**2:
            outward, inside = x * vx + y * vy, max(self.max_radius_m**2 - x**2 - y**2, 0.0)
            lasts_s = (math.sqrt(outward**2 + level * inside) - outward) / level
        if vz:
            lasts_s = min(lasts_s, ((self.max_height_m if vz > 0 else _FLOOR_M) - z) / vz)
        return math.inf if math.isinf(lasts_s) else max(lasts_s, 0.0) * math.hypot(vx, vy, vz)
