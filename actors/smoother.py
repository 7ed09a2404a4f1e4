"""The estimator with hindsight."""

from pathlib import Path
from typing import Any

from pydantic import Field

from marvel.actors import estimator
from marvel.messages import ImuBatch, States, Update

TUNING_FILE, RIG_FILE = "tuning.yaml", "rig_with_mounting.yaml"


class Smoother(estimator.Estimator):
    """Takes in a whole flight as the estimator would. At its end, solves it at once and sends the states."""

    class Params(estimator.Estimator.Params):
        out: Path = Field(description=f"The folder for {TUNING_FILE} and {RIG_FILE}")

    def start(self) -> None:
        super().start()
        self._figures: dict[str, Any] = {}

    def on_imu(self, batch: ImuBatch) -> None:
        for state in self._estimator.add_imu(batch):
            self._announce(state)

    def stop(self) -> None:
        from marvel.drivers.files.run.tuning_file import write_tuning
        from marvel.estimation.smoothing import smooth

        if not (self.context.started_wall_s and self._last):
            return
        self.context.show("solving the whole flight")
        for name in (TUNING_FILE, RIG_FILE):
            (self.params.out / name).unlink(missing_ok=True)  # an earlier run's, under --overwrite
        flight = smooth(self._estimator.whole_flight())
        if flight is None:
            self.send("states", States(self._last.t_s, (self._last,)))  # which says what was lacking
            return
        last = flight.states[-1]
        self.send("states", States(last.t_s, tuple(flight.states)))
        self.send("updates", Update(last.t_s, last, flight.calibration))
        self._calibration = flight.calibration
        self._figures = {"slips_changed": flight.slips_changed, "rows_left_out": flight.rows_left_out}
        self.params.out.mkdir(parents=True, exist_ok=True)
        write_tuning(self.params.out / TUNING_FILE, self.context.name, flight.suggestions)
        if self.params.method != "ranges":  # ranges do not show how the airframe is turned
            self._save_rig(self.params.out / RIG_FILE)
        self.context.say(f"the noise levels that this flight suggests are in {self.params.out / TUNING_FILE}")
        super().stop()

    def summary(self) -> dict[str, Any]:
        return super().summary() | self._figures

    def _make(self, **options: Any) -> Any:
        """With no `kept`: it publishes nothing that a restart could carry on from."""
        return super()._make(keep_all=True)

    def _send_update(self, update: Update) -> None:
        """Nothing is sent until the end."""
