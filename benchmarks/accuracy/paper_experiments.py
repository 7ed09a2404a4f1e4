"""The paper's experiments, repeated. Each gives a table and the panels of its plot."""

from benchmarks.accuracy.cases import CIRCLE, EIGHT, RAIL, TURNTABLE, WALLS, manual
from benchmarks.accuracy.plots import Panel
from benchmarks.accuracy.store import Store
from benchmarks.accuracy.tables import cell, table, worst

Outcome = tuple[str, list[Panel]]
BOTH = ("tight", "paper")
_POSITION = "Position error [m]"
_REAL = "The paper (real radio)"


def distance(store: Store) -> Outcome:
    cases = {f"{distance_m} m": RAIL.but(distance_m=distance_m) for distance_m in (1, 5, 20, 50)}
    cases["Three walls"] = RAIL.but(scene="three_walls", distance_m=12)
    errors = {method: [store(method, case).of("position_m") for case in cases.values()] for method in BOTH}
    reported = ["0.58", "0.79", "1.44", "1.86", "1.22"]
    rows = zip(cases, *(map(cell, errors[method]) for method in BOTH), reported, strict=True)
    header = ["Distance", "`tight` [m]", "`paper` [m]", f"{_REAL} [m]"]
    return table(header, rows), [Panel("Distance", _POSITION, list(cases), errors)]


def speed(store: Store) -> Outcome:
    near = RAIL.but(distance_m=5)
    cases = {"0": near.but(motion="still")} | {f"{v:g}": near.but(speed_m_s=v) for v in (0.1, 0.3, 1, 2, 3)}
    methods = (*BOTH, "ulocate")
    errors = {method: [store(method, case).of("position_m") for case in cases.values()] for method in methods}
    rows = zip(cases, *(map(cell, errors[method]) for method in methods), strict=True)
    header = ["Speed [m/s]", "`tight` [m]", "`paper` [m]", "uLocate [m]"]
    return table(header, rows), [Panel("Speed [m/s]", _POSITION, list(cases), errors, log=True)]


def turntable(store: Store) -> Outcome:
    rates_rad_s = (0.2, 0.5, 0.85, 1.2, 1.5)
    scenes = {"Open field, 20 m": TURNTABLE, "Three walls": TURNTABLE.but(scene="three_walls", distance_m=12)}
    errors = {
        name: [store("paper", case.but(turn_rate_rad_s=rate)).of("yaw_deg") for rate in rates_rad_s]
        for name, case in scenes.items()
    }
    ticks = [f"{rate:g}" for rate in rates_rad_s]
    rows = [
        [name, *(cell(each, 1) for each in errors[name]), reported]
        for name, reported in zip(scenes, ["9.2", "18.8"], strict=True)
    ]
    header = ["Yaw error [deg]", *(f"{tick} rad/s" for tick in ticks), f"{_REAL}, all rates"]
    return table(header, rows), [Panel("Turn rate [rad/s]", "Yaw error [deg]", ticks, errors)]


def against_paper(store: Store) -> Outcome:
    cases = {
        "Circle, manual": (manual(CIRCLE), "0.34, 5.0"),
        "Square, manual": (manual(WALLS), "0.53, 6.6"),
        "Eight, online": (EIGHT, "0.39, 5.1"),
        "Square, online": (WALLS, "0.62, 7.1"),
    }
    rows = []
    for name, (case, reported) in cases.items():
        for method in BOTH:
            runs = store(method, case, 0.5)
            errors = [
                cell(runs.of("position_m")),
                cell(runs.of("attitude_deg"), 1),
                worst(runs.of("worst_m")),
            ]
            mounting = "given" if case.manual_start else cell(runs.of("extrinsic_deg"), 1)
            offered = cell(100 * runs.of("offered"), 0)
            rows.append(
                [name, f"`{method}`", *errors, mounting, offered, reported if method == "paper" else ""]
            )
    header = ["Flight, start", "Method", "Position [m]", "Attitude [deg]", "Worst [m]", "Mounting [deg]"]
    return table([*header, "Offered [%]", f"{_REAL} [m, deg]"], rows), []


def rivals(store: Store) -> Outcome:
    methods = {
        "`tight`": ("tight", ""),
        "`paper`": ("paper", "0.235"),
        "WINS": ("wins", "0.525"),
        "CWISE": ("cwise", "1.073"),
        "uLocate with IMU": ("ulocate", "2.591"),
    }
    case = manual(CIRCLE.but(duration_s=90, vibration=0))
    runs = [store(method, case, 0.5) for method, _ in methods.values()]
    errors = [each.of("position_m") for each in runs]
    usable = [cell(100 * each.of("offered"), 0) for each in runs]
    reported = (figure for _, figure in methods.values())
    rows = zip(methods, map(cell, errors), usable, reported, strict=True)
    header = ["Method", _POSITION, "Poses offered [%]", f"{_REAL} [m]"]
    return table(header, rows), [Panel("", _POSITION, [name.strip("`") for name in methods], {"": errors})]
