"""Parameter files that ground stations load."""

from collections.abc import Mapping
from pathlib import Path

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from marvel.errors import InputError

_NOTE = "# What Marvel needs changed. Load it with the propellers off, and reboot the autopilot."


def write_parameter_file(
    path: Path, values: Mapping[str, float], types: Mapping[str, int], system_id: int, for_px4: bool
) -> str:
    """Returns the program that can load it. PX4 has only QGroundControl, whose files end in .params."""
    if for_px4 or path.suffix == ".params":
        program = "QGroundControl"
        lines = [_NOTE, "# Vehicle-Id Component-Id Name Value Type"]
        for name, value in values.items():
            kind = types.get(name, mavlink.MAV_PARAM_TYPE_REAL32)
            lines.append(f"{system_id}\t{mavlink.MAV_COMP_ID_AUTOPILOT1}\t{name}\t{value:.10g}\t{kind}")
    else:
        program = "Mission Planner"
        lines = [_NOTE, *(f"{name},{value:.10g}" for name, value in values.items())]
    try:
        with path.open("x", encoding="ascii") as file:
            file.write("\n".join([*lines, ""]))
    except FileExistsError:
        raise InputError(f"{path}: exists, and may be a backup. Name a new file.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}. Name another file.") from None
    return program
