"""A run's figures as labelled text, for the terminal and the report alike."""

from typing import Any

from marvel.drivers.anchors_heard import is_of_ranges
from marvel.drivers.files.run.reader import Change

_CHANGES_SHOWN = 6
_CALIBRATION = {
    "extrinsic_position_m": ("Tags' centre in the IMU's frame", ".3f", "m"),
    "extrinsic_quat_xyzw": ("Their attitude (xyzw)", ".3f", ""),
    "terminal_position_m": ("Terminal's position", ".2f", "m"),
    "terminal_yaw_deg": ("Terminal's heading", ".1f", "deg"),
    "anchors_position_m": ("Origin of the anchors' frame", ".2f", "m"),
    "anchors_quat_xyzw": ("Its attitude (xyzw)", ".3f", ""),
    "range_offset_m": ("Offset that all ranges share", ".3f", "m"),
    "tag_clock_ppm": ("Tag clock", ".2f", "ppm"),
    "time_offset_s": ("Radio's time offset", ".4f", "s"),
    "gyro_bias_rad_s": ("Gyro bias", ".4f", "rad/s"),
    "accel_bias_m_s2": ("Accelerometer bias", ".3f", "m/s²"),
}
# With ranges alone there are no tags, and nothing shows how the airframe is turned.
_OF_RANGES = {key: row for key, row in _CALIBRATION.items() if key != "extrinsic_quat_xyzw"} | {
    "extrinsic_position_m": ("Antenna in the IMU's frame", ".3f", "m")
}


def error_rows(summary: dict[str, Any]) -> dict[str, str]:
    return _tracked_rows(summary) | _headingless_rows(summary)


def _tracked_rows(summary: dict[str, Any]) -> dict[str, str]:
    errors = summary["errors"]
    if not errors:
        return {}
    pinned = errors["pinned"]
    scored = ["position", "attitude"] if errors["pinned_attitude_consistency"] else ["position"]
    which = ", ".join(scored)

    def consistency(key: str, style: str) -> str:
        return ", ".join(format(errors[f"pinned_{what}_consistency"][key], style) for what in scored)

    rows = {
        "Mean error from the first pose": _pair(pinned, "mean"),
        "- horizontal, vertical": f"{pinned['horizontal_mean_m']:.3f} m, {pinned['vertical_mean_m']:.3f} m",
        "- worst while tracking": _pair(errors["pinned_while_tracking"], "max"),
        f"- all axes in 3 sigma ({which})": consistency("within_3_sigma_all_axes", ".1%"),
        f"- sigma over rms ({which})": consistency("sigma_over_rms", ".2f"),
        f"- NEES, 3 if right ({which})": consistency("nees", ".1f"),
        "Mean error after the best fit": _pair(errors["best_fit"], "mean"),
    }
    if is_of_ranges(summary["calibration"] or {}):
        rows["- rms"] = _pair(errors["best_fit"], "rms")
    if "attitude" in scored:
        rows["Drift over 1 s, with no alignment"] = _pair(errors["relative"], "mean")
    return rows


def _headingless_rows(summary: dict[str, Any]) -> dict[str, str]:
    errors = summary["headingless_errors"]
    if not errors or (summary["errors"] and not summary.get("positions_count")):
        return {}
    figures = ", ".join(_pair(errors["best_fit"], statistic) for statistic in ("mean", "rms", "max"))
    return {
        "Error with no heading (mean, rms, worst)": figures,
        "- all axes in 3 sigma": f"{errors['position_consistency']['within_3_sigma_all_axes']:.1%}",
    }


def run_rows(summary: dict[str, Any]) -> dict[str, str]:
    rows = {}
    tracking, latency = summary["tracking"], summary.get("latency_ms")
    if tracking and tracking["time_to_position_s"] not in (None, tracking["time_to_track_s"]):
        rows["Time to a position"] = f"{tracking['time_to_position_s']:.1f} s"
    if tracking and tracking["time_to_track_s"] is not None:
        rows["Time to track"] = f"{tracking['time_to_track_s']:.1f} s"
        if summary["errors"] and summary["errors"]["tracked_after_moving_s"] is not None:
            rows["Tracked after first moving"] = f"{summary['errors']['tracked_after_moving_s']:.1f} s"
        rows["Tracking, once started"] = f"{tracking['share_after_start']:.1%}"
        rows["Stated uncertainty, median"] = f"{tracking['position_sigma_m']:.3f} m"
    # Flat out, samples wait in full queues, and their age says nothing of a flight.
    if latency and summary.get("paced"):
        rows["Sample to state (median, p99)"] = f"{latency['p50']:.1f} ms, {latency['p99']:.1f} ms"
    if summary.get("realtime_factor"):
        rows["Length"] = f"{summary['span_s']:.1f} s"
        rows["Speed"] = f"{summary['realtime_factor']:.2f} x real time ({summary['runner']})"
    return rows


def calibration_rows(summary: dict[str, Any]) -> dict[str, str]:
    rows, calibration = {}, summary["calibration"] or {}
    for key, (label, style, unit) in (_OF_RANGES if is_of_ranges(calibration) else _CALIBRATION).items():
        value = calibration.get(key)
        if value is not None:
            parts = value if isinstance(value, list) else [value]
            rows[label] = (
                f"{', '.join('-' if part is None else format(part, style) for part in parts)} {unit}"
            )
    return rows


def status_rows(changes: list[Change], origin_s: float) -> list[tuple[str, str]]:
    """What the estimator said, and from when. A long story keeps its beginning and its end."""
    rows = [
        (f"{t_s - origin_s:.1f} s", f"{status}: {detail}" if detail else status)
        for t_s, status, detail in changes
    ]
    if len(rows) > 2 * _CHANGES_SHOWN + 1:
        left_out = ("…", f"{len(rows) - 2 * _CHANGES_SHOWN} more changes are in states.csv")
        return [*rows[:_CHANGES_SHOWN], left_out, *rows[-_CHANGES_SHOWN:]]
    return rows


def _pair(errors: dict[str, float | None] | None, statistic: str) -> str:
    if errors is None:
        return "-"
    position_m, attitude_deg = errors[f"position_{statistic}_m"], errors[f"attitude_{statistic}_deg"]
    return f"{position_m:.3f} m" + ("" if attitude_deg is None else f", {attitude_deg:.2f}°")
