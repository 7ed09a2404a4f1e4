"""Score the real recordings, beside a plain filter, and write the table into docs/ranges.md."""

import argparse
import os
from pathlib import Path

import numpy as np

from benchmarks.accuracy.tables import fill, table
from benchmarks.uwb.figures import plain_rms_m, score_states
from benchmarks.uwb.flights import FLIGHTS, NAMES, WALK, Flight, load
from benchmarks.uwb.running import states_of

PAGE = Path(__file__).parents[2] / "docs" / "ranges.md"
_HEADER = (
    *("Recording", "First position", "`tracking` after moving", "`tracking` from then on"),
    *("Error, rms", "Plain filter, rms", "Within 3 sigma", "Misleading"),
)


def row(name: str, flight: Flight) -> list[str]:
    figures = score_states(flight, states_of(flight.imu, flight.ranges))
    cells = [
        (figures.position_after_s, "{:.1f} s"),
        (figures.tracking_after_s, "{:.1f} s"),
        (figures.tracking_share, "{:.0%}"),
        (figures.rms_m, "{:.3f} m"),
        (plain_rms_m(flight), "{:.3f} m"),
        (figures.within_3_sigma, "{:.0%}"),
        (figures.misleading_s, "{:.1f} s"),
    ]
    texts = [form.format(value) if np.isfinite(value) else "-" for value, form in cells]
    print(name, *texts, sep="  ", flush=True)
    return [name, *texts]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    holds = f"holds {FLIGHTS} and {WALK}"
    parser.add_argument("folder", type=Path, nargs="?", default=os.environ.get("MARVEL_DATA"), help=holds)
    parser.add_argument("--only", nargs="+", choices=NAMES, help="score these, and leave the page as it is")
    arguments = parser.parse_args()
    folder = arguments.folder
    if folder is None or not all((folder / part).is_dir() for part in (FLIGHTS, WALK)):
        parser.error(f"give the folder that {holds}, or set MARVEL_DATA to it")
    flights = {name: load(folder, name) for name in arguments.only or NAMES}
    print(*_HEADER, sep="  ")
    rows = [row(f"`{name}`", flight) for name, flight in flights.items()]
    rows += [
        row(f"`{name}`, 1 m too long", flight.lengthened(1.0))
        for name, flight in flights.items()
        if flight.ranges[0].references_m is None
    ]
    if not arguments.only:
        fill(PAGE, "real_flights", table(_HEADER, rows))


if __name__ == "__main__":
    main()
