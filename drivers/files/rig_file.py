"""Write a rig as YAML."""

from pathlib import Path

import yaml

from drivers.files.text import replace_text
from marvel.rig import Rig


def write_rig(path: Path, rig: Rig) -> None:
    """Write the waveform and geometry in full, so that the file outlives any change of defaults."""
    sections = rig.model_dump(mode="json", exclude_none=True, exclude={"imu"})
    # IMU noise that nobody stated is tuning, not a fact about the rig.
    if imu := rig.imu.model_dump(mode="json", exclude_defaults=True):
        sections["imu"] = imu
    replace_text(path, yaml.safe_dump(sections, sort_keys=False, default_flow_style=None, width=110))
