"""What the replay sources share, so that they keep in step."""

from pathlib import Path

from pydantic import Field

from marvel.actors._rig import load_rig
from marvel.drivers.files.recording.reader import (
    RIG_FILE,
    Recording,
    SensorFiles,
    holds_only_ranges,
    require_folder,
)
from marvel.errors import InputError
from marvel.graph.node import Node, Params


class ReplayParams(Params):
    recording: Path = Field(description="The recording's folder")
    rig: Path | None = Field(None, description="Defaults to the recording's own rig.yaml")
    pace: float = Field(0.0, ge=0, le=1000, description="0 replays flat out, 1 in real time")


def open_recording(params: ReplayParams) -> Recording:
    require_folder(params.recording)
    if holds_only_ranges(params.recording):
        raise InputError(
            f"{params.recording} holds ranges, and no radio samples: run `marvel replay_ranges` on it, or"
            " `marvel smooth_ranges`"
        )
    return Recording(params.recording, load_rig(params.rig or params.recording / RIG_FILE))


def hold_until(source: Node, recording: SensorFiles, t_s: float) -> None:
    """In a paced replay, hold the source's next poll until the recording has reached `t_s`."""
    if source.params.pace:
        source.context.wake_at(source.context.started_wall_s + (t_s - recording.start_s) / source.params.pace)
    else:
        source.context.run_flat_out()
