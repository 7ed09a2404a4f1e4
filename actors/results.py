from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from actors._rig import load_rig
from drivers.files.recording import TRUTH_FILE, find_file
from drivers.files.run_writer import RunWriter
from drivers.files.samples import Skipped
from graph import node
from graph.node import Input, Node
from marvel.errors import InputError
from marvel.messages import ChirpValues, Fix, States, TruthBatch, Update


class Results(Node):
    """Write the trajectory, the states and the sweeps as they come, and keep the truth for scoring."""

    class Params(node.Params):
        out: Path
        rig: Path
        truth: Path | None = Field(None, description="True poses, TUM or EuRoC. A truth.tum may be absent.")

    inputs = {
        "states": Input(States, optional=True),
        "updates": Input(Update, optional=True),
        "fixes": Input(Fix, optional=True),
        "truth": Input(TruthBatch, optional=True),
    }

    @classmethod
    def check(cls, params: Params) -> None:
        load_rig(params.rig)
        _find_truth(params.truth)

    def start(self) -> None:
        from drivers.files.truth import read_truth

        self.rig = load_rig(self.params.rig)
        self.writer = RunWriter(self.params.out)
        self.begun = self.context.restarts > 0
        self.heard: ChirpValues | None = None
        self.failure = ""
        self.truth = None
        path = _find_truth(self.params.truth)
        if path and "truth" not in self.context.connected:
            skipped = Skipped()
            self.truth = read_truth(path, skipped)
            if skipped.counts:
                self.context.warn(f"{path.name}: {skipped}")

    def on_states(self, message: States) -> None:
        self._write(self.writer.write_states, message.states)

    def on_updates(self, update: Update) -> None:
        if update.calibration:
            self._write(self.writer.write_calibration, update)

    def on_fixes(self, fix: Fix) -> None:
        self._write(self.writer.write_fixes, [fix])
        if fix.chirps is not None and np.isfinite(fix.range_m).any():
            self.heard = fix.chirps

    def on_truth(self, truth: TruthBatch) -> None:
        self._write(self.writer.write_truth, truth.times_s, truth.position_m, truth.quat_xyzw)

    def stop(self) -> None:
        from marvel.radio.spectrum import angle_range_spectrum

        if not self.context.started_wall_s:
            return  # the run never began, so the folder stays as it was
        # A file with no rows tells that none came.
        if "states" in self.context.connected:
            self._write(self.writer.write_states, [])
        if "fixes" in self.context.connected:
            self._write(self.writer.write_fixes, [])
        if self.truth:
            self._write(
                self.writer.write_truth, self.truth.times_s, self.truth.position_m, self.truth.quat_xyzw
            )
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
            write(*values)
        except OSError as error:
            if not self.failure:
                self.failure = f"cannot write in {self.params.out}: {error.strerror}"
                self.context.warn(f"{self.failure}; the run goes on, but its files are incomplete")


def _find_truth(path: Path | None) -> Path | None:
    """A recording need have no truth, or may have it as truth.csv. A file named on purpose must exist."""
    if path is None:
        return None
    if path.name == TRUTH_FILE:
        return find_file(path) or find_file(path.with_suffix(".csv"))
    if not path.is_file():
        raise InputError(f"{path}: no such file of true poses: correct the `truth` parameter")
    return path
