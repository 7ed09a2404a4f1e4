"""The pose and the signal in two lines, for the terminal's live table."""

import numpy as np

from marvel.messages import Fix, State, Status


class Glance:
    def __init__(self) -> None:
        self.state: State | None = None
        self.fix: Fix | None = None

    def text(self) -> str:
        lines = []
        if self.state and (
            self.state.status != Status.INITIALISING or np.isfinite(self.state.position_m).all()
        ):
            sigmas_m = np.sqrt(np.abs(self.state.position_cov_m2.diagonal()))
            axes = zip("xyz", self.state.position_m, sigmas_m, strict=True)
            position = "  ".join(f"{axis} {value:.2f} +-{sigma:.2f}" for axis, value, sigma in axes)
            label = "lost, last at" if self.state.status == Status.LOST else "position"
            lines.append(
                f"{label} {position} m (1 sigma)" + ("" if self.state.heading_ok else ", no heading")
            )
        if self.fix:
            silent_s = self.state.t_s - self.fix.t_s if self.state else 0.0
            tags = " ".join(f"{snr_db:.0f}" if np.isfinite(snr_db) else "-" for snr_db in self.fix.snr_db)
            lines.append(f"no fix for {silent_s:.0f} s" if silent_s > 1 else f"signal of each tag {tags} dB")
        return "\n".join(lines)
