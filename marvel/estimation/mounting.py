"""Putting the mounting that a flight found into the rig, so that the next one starts sooner."""

import math
from typing import Any

from marvel.estimation.sensors.sensor import KNOWN_MOUNT_RAD
from marvel.rig import Placement, PlacementSigma, Rig


def with_mounting(rig: Rig, calibration: dict[str, Any]) -> Rig | None:
    """None if the flight did not show the mounting. `calibration` is an `Update`'s."""
    if not math.radians(calibration.get("extrinsic_sigma_deg", math.inf)) < KNOWN_MOUNT_RAD:
        return None
    extrinsic = Placement(
        position_m=calibration["extrinsic_position_m"], quat_xyzw=calibration["extrinsic_quat_xyzw"]
    )
    # No surer than one measured by hand, since landing gear bends.
    by_hand = PlacementSigma()
    sigma = PlacementSigma(
        position_m=max(calibration["extrinsic_sigma_m"], by_hand.position_m),
        angle_deg=max(calibration["extrinsic_sigma_deg"], by_hand.angle_deg),
    )
    return rig.model_copy(update={"extrinsic": extrinsic, "extrinsic_sigma": sigma})
