"""What real ArduCopter does with configs/fly_autopilot.yaml when one thing goes wrong in the air.

`MARVEL_SITL=/path/to/arducopter python -m benchmarks.sitl` writes the table in docs/flight.md. It runs in
real time, on most of two cores. SITL listens on every interface, so run it in a network namespace.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

from benchmarks.accuracy.tables import fill, table
from benchmarks.flight import PAGE
from tests.flight import mishaps

CASES = {
    "Nothing": mishaps.nothing,
    "The radio is out for 10 s": mishaps.radio_out_for_10_s,
    "The estimator is killed": mishaps.estimator_killed,
    "All of Marvel is killed": mishaps.marvel_killed,
    "The pilot takes over": mishaps.pilot_takes_over,
    "Ctrl-C": mishaps.ctrl_c,
}
FIRST_SEED = 100  # lower seeds are for development
MARGIN_M = 1.0
TRIES = 3


def measure(binary: Path, name: str, seed: int) -> mishaps.Result:
    """On a busy computer the pose may stall before the mishap. Then the flight is begun again."""
    for tries_left in reversed(range(TRIES)):
        try:
            with tempfile.TemporaryDirectory() as folder:
                result = mishaps.fly(binary, Path(folder), CASES[name], seed)
            break
        except AssertionError as error:
            if not tries_left:
                raise
            print(f"{name}, seed {seed}, did not get as far as its mishap:\n{error}", file=sys.stderr)
    story = "\n".join(f"{t_s:6.1f} s  {text}" for t_s, text in result.texts if t_s >= result.mishap_s)
    print(f"{name}, seed {seed}, at most {result.lag_s:.2f} s behind real time:\n{story}", file=sys.stderr)
    print(
        *(line for line in result.printed.splitlines() if line.startswith("warning")),
        sep="\n",
        file=sys.stderr,
    )
    print(row(name, [result]), file=sys.stderr)
    return result


def row(name: str, results: list[mishaps.Result]) -> list[str]:
    def worst(field: str) -> float:
        return max(getattr(result, field) for result in results)

    is_met = worst("farthest_m") <= mishaps.ALLOWED_M + MARGIN_M and all(each.disarmed for each in results)
    fields = ("farthest_m", "drift_m", "highest_m", "sink_m_s", "slide_m_s", "baro_error_m")
    statuses = sorted({"killed" if each.status and each.status < 0 else str(each.status) for each in results})
    figures = [f"{worst(field):.1f}" for field in fields]
    return [name, *figures, ", ".join(statuses), "met" if is_met else "**missed**"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1, choices=range(1, 21), metavar="N", help="per case")
    count = parser.parse_args().seeds
    if "MARVEL_SITL" not in os.environ:
        parser.error("set MARVEL_SITL to an ArduCopter SITL binary")
    binary, seeds = Path(os.environ["MARVEL_SITL"]).resolve(), range(FIRST_SEED, FIRST_SEED + count)
    rows = [row(name, [measure(binary, name, seed) for seed in seeds]) for name in CASES]
    header = ["What goes wrong", "Farthest from take-off [m]", "Farthest from the mishap [m]", "Highest [m]"]
    header += ["Landing, down [m/s]", "Landing, sideways [m/s]", "Barometer's worst error [m]", "Exit status"]
    text = table([*header, f"Within {MARGIN_M:g} m of the area"], rows)
    fill(PAGE, "sitl", text)
    print(text)


if __name__ == "__main__":
    main()
