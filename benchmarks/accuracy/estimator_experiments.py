"""What the campaigns do not measure: real height sensors, smoothing and restarts."""

from dataclasses import replace

from benchmarks.accuracy.cases import EIGHT, YARD, rotor_wash
from benchmarks.accuracy.paper_experiments import Outcome
from benchmarks.accuracy.store import Store
from benchmarks.accuracy.tables import cell, table


def real_heights(store: Store) -> Outcome:
    rows = []
    for flight in ("flight-1", "flight-2", "carried"):
        for sensors, rangefinder in (("both", True), ("barometer", False)):
            runs = store("tight", rotor_wash(flight, rangefinder))
            heights = (cell(runs.of(figure)) for figure in ("first_pose_height_m", "height_sigma_m"))
            shares = (cell(100 * runs.of(figure), 0) for figure in ("height_within", "tracking"))
            rows.append([flight, sensors, *heights, *shares])
    header = ["Flight", "Sensors", "Height [m]", "Sigma [m]", "Within 3 sigma [%]", "Tracking [%]"]
    return table(header, rows), []


def smoothing(store: Store) -> Outcome:
    cases = {
        "20 m, eight": EIGHT,
        "20 m, V1_02": EIGHT.following("V1_02_medium").but(duration_s=60),
        "Yard, eight": YARD,
    }
    rows = []
    for name, case in cases.items():
        both = [store(method, case, 0.5) for method in ("tight", "smooth")]
        rows.append(
            [name, *(cell(runs.of(each)) for each in ("first_pose_m", "position_m") for runs in both)]
        )
    header = ["Case", "Published [m]", "Smoothed [m]", "Published, best fit [m]", "Smoothed, best fit [m]"]
    return table(header, rows), []


def restart(store: Store) -> Outcome:
    cases = {"20 m, eight": EIGHT, "20 m, hover": EIGHT.but(motion="hover"), "Yard, eight": YARD}
    rows = []
    for name, case in cases.items():
        runs = store("tight", replace(case.but(duration_s=32), dead_s=1.0))
        rows.append([name, cell(runs.of("back_s"), 1), cell(runs.of("jump_m"))])
    return table(["Case", "Tracking again after [s]", "Jump [m]"], rows), []
