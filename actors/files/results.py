from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from marvel.actors._rig import load_rig
from marvel.actors.files._status_lines import Glance
from marvel.drivers.anchors_heard import AnchorsHeard
from marvel.drivers.files.recording.origins import Origin
from marvel.drivers.files.run.writer import RunWriter
from marvel.drivers.files.tables.samples import Skipped
from marvel.graph import node
from marvel.graph.node import Input, Node
from marvel.messages import ChirpValues, Fix, Ranges, States, TruthBatch, Update

_GLANCE_PERIOD_S = 0.5


class Results(Node):
    """Write the trajectory, the states and the sweeps as they come, and keep the truth for scoring."""

    class Params(node.Params):
        out: Path
        rig: Path
        truth: Path | None = Field(
            None, description="True poses, in a table or a log. A truth.tum stands for its folder's."
        )
        origin: Literal["first_tracked", "first_position"] = Field(
            "first_tracked",
            description="The estimator's. With first_position, a position with no heading is a result.",
        )

    inputs = {
        "states": Input(States, optional=True),
        "updates": Input(Update, optional=True),
        "fixes": Input(Fix, optional=True, sets_span=True),
        "ranges": Input(Ranges, optional=True),
        "truth": Input(TruthBatch, optional=True),
    }

    @classmethod
    def check(cls, params: Params) -> None:
        _find_truth(params)

    @classmethod
    def describe(cls, params: Params) -> list[str]:
        """What `marvel check` says was found and chosen."""
        if params.truth is None:
            return []
        from marvel.drivers.files.recording.truth import truths_not_taken

        if origin := _find_truth(params):
            return [f"truth: {origin.describe()}"]
        unused = ", ".join(truths_not_taken(params.truth.parent, load_rig(params.rig).sources))
        return ["truth: none" + (f" (sources.truth.topic in rig.yaml can name {unused})" if unused else "")]

    def start(self) -> None:
        self.rig = load_rig(self.params.rig)
        self.writer = RunWriter(self.params.out)
        self.begun = self.context.restarts > 0
        self.heard: ChirpValues | None = None
        self.failure = ""
        self.truth = None
        self.glance = Glance()
        self.anchors = AnchorsHeard()
        if "truth" not in self.context.connected and (origin := _find_truth(self.params)):
            from marvel.drivers.files.recording.truth import read_poses

            skipped = Skipped()
            self.truth = read_poses(origin, self.rig.sources.truth, skipped)
            if not origin.is_plain:
                self.context.say(f"truth: {origin.describe()}")
            if skipped.counts:
                self.context.warn(f"{origin.short_name}: {skipped}")
        if self.context.connected:
            self.context.every(_GLANCE_PERIOD_S, lambda: self.context.show(self.glance.text()))

    def on_states(self, message: States) -> None:
        self.glance.state = message.states[-1]
        self._write(self.writer.write_states, message.states, self.params.origin == "first_position")

    def on_updates(self, update: Update) -> None:
        if update.calibration:
            self._write(self.writer.write_calibration, update)

    def on_fixes(self, fix: Fix) -> None:
        self.glance.fix = fix
        self._write(self.writer.write_fixes, [fix])
        if fix.chirps is not None and np.isfinite(fix.range_m).any():
            self.heard = fix.chirps

    def on_ranges(self, ranges: Ranges) -> None:
        if new := self.anchors.add(ranges):
            self._write(self.writer.write_anchors, new)

    def on_truth(self, truth: TruthBatch) -> None:
        self._write(self.writer.write_truth, truth.times_s, truth.position_m, truth.quat_xyzw)

    def stop(self) -> None:
        from marvel.radio.spectrum import angle_range_spectrum

        if not self.context.started_wall_s:
            return  # the run never began, so the folder stays as it was
        self.context.show(self.glance.text())
        # A file with no rows tells that none came.
        if "states" in self.context.connected:
            self._write(self.writer.write_states, [])
        if "fixes" in self.context.connected:
            self._write(self.writer.write_fixes, [])
        if self.heard:
            self._write(
                self.writer.write_spectrum, self.heard.t_s, *angle_range_spectrum(self.rig, self.heard)
            )
        self.writer.close()

    def summary(self) -> dict[str, Any]:
        return {"synthesised": "truth" in self.context.connected, "write_failure": self.failure}

    def _write(self, write: Callable[..., None], *values: object) -> None:
        """A full disk must not end a flight."""
        try:
            if not self.begun:
                self.begun = True
                self.writer.clear()
                if self.truth:  # first, so that a run that is killed can still be scored
                    self.writer.write_truth(self.truth.times_s, self.truth.position_m, self.truth.quat_xyzw)
            write(*values)
        except OSError as error:
            if not self.failure:
                self.failure = f"cannot write in {self.params.out}: {error.strerror}"
                self.context.warn(f"{self.failure}; the run goes on, but its files are incomplete")


def _find_truth(params: Results.Params) -> Origin | None:
    sources = load_rig(params.rig).sources
    if params.truth is None:
        return None
    from marvel.drivers.files.recording.truth import find_truth  # with SciPy, which is slow to import

    return find_truth(params.truth, sources)
