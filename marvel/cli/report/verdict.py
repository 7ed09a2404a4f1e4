"""Say in plain words how a run went."""

from dataclasses import dataclass
from typing import Any, Literal

# Beyond these, a pose that was called tracked is dangerous and not just poor.
_WRONG_M, _WRONG_DEG = 2.0, 20.0
_HONEST_SHARE = 0.95
_FEWEST_HEARD = 0.9
_LEAST_TRACKED = 0.9
_SHORT_TAIL_S = 1.0


@dataclass(frozen=True)
class Verdict:
    level: Literal["good", "caution", "bad"]
    headline: str
    notes: list[str]


def judge(figures: dict[str, Any]) -> Verdict:
    tracking, errors = figures["tracking"], figures["errors"]
    concerns = _radio_concerns(figures["tags"]) + _graph_concerns(figures)
    remarks = []
    if tracking and tracking["after_radio_s"] > _SHORT_TAIL_S:
        remarks.append(f"The recording's IMU goes on for {tracking['after_radio_s']:.1f} s after its radio.")
    if figures.get("synthesised"):
        remarks.append("The radio was synthesised: this is no measurement of real hardware.")
    if figures.get("outcome") == "interrupted":
        remarks.insert(0, "The run was interrupted, and the figures cover what came before.")
    if figures.get("outcome") == "killed":
        concerns.insert(0, "The run was killed, and the figures cover what it had written by then.")

    if figures.get("outcome") == "failed":
        return Verdict("bad", f"The run failed: {figures['error']}", concerns + remarks)
    if tracking is None:
        return Verdict("caution" if concerns else "good", "Ran with no poses to judge.", concerns + remarks)
    if tracking["time_to_track_s"] is None and tracking["time_to_position_s"] is not None:
        return _without_heading(figures, concerns + remarks)
    if tracking["time_to_track_s"] is None:
        cause, _, cure = _why_not(tracking, figures["tags"]).partition(": ")
        advice = [_sentence(cure)] if cure else []
        return Verdict("bad", f"Never tracked: {cause}.", advice + concerns + remarks)

    headline = f"Tracked after {tracking['time_to_track_s']:.1f} s"
    if mounting := figures.get("truth_mounting"):
        concerns.insert(0, _mounting_advice(mounting))
        if mounting["certain"]:
            headline += ", but the truth seems to be in another frame, so the errors mean nothing yet."
            return Verdict("caution", headline, _tracking_concerns(tracking) + concerns + remarks)
    concerns = _tracking_concerns(tracking) + (_error_concerns(errors) if errors else []) + concerns
    if errors:
        pinned, worst = errors["pinned"], errors["pinned_while_tracking"]
        has_attitude = pinned["attitude_mean_deg"] is not None
        if not has_attitude:
            remarks.insert(0, "The truth has positions only, so the attitude is not scored.")
        headline += f", with a mean error of {pinned['position_mean_m']:.2f} m"
        headline += f" and {pinned['attitude_mean_deg']:.1f}°" if has_attitude else ""
        headline += f" from the first pose ({errors['best_fit']['position_mean_m']:.2f} m after the best fit)"
        if is_wrong(errors):
            wrong = f"{worst['position_max_m']:.1f} m"
            wrong += f" and {worst['attitude_max_deg']:.0f}°" if has_attitude else ""
            headline = f"Said it was tracking while up to {wrong} wrong, from the first pose."
            return Verdict("bad", headline, concerns + remarks)
    elif figures["has_truth"]:
        concerns.append("The truth covers none of the tracked time: is it on the IMU's clock?")
    else:
        remarks.insert(0, "There is no truth, so the errors are unknown.")
    return Verdict("caution" if concerns else "good", f"{headline}.", concerns + remarks)


def is_wrong(errors: dict[str, Any]) -> bool:
    worst = errors["pinned_while_tracking"]
    return bool(
        worst and (worst["position_max_m"] > _WRONG_M or (worst["attitude_max_deg"] or 0) > _WRONG_DEG)
    )


def _without_heading(figures: dict[str, Any], notes: list[str]) -> Verdict:
    """The verdict on a run that had a position, but never tracked."""
    tracking, errors = figures["tracking"], figures["headingless_errors"]
    cause, _, cure = _why_not(tracking, figures["tags"]).partition(": ")
    found = f"Found a position after {tracking['time_to_position_s']:.1f} s"
    if errors:
        found += f", with an rms error of {errors['best_fit']['position_rms_m']:.2f} m after the best fit"
    elif figures["has_truth"]:
        notes = ["The truth covers none of the positions: is it on the IMU's clock?", *notes]
    else:
        notes = ["There is no truth, so the errors are unknown.", *notes]
    found += ", but the heading was never found."
    notes = [*([_sentence(cure)] if cure else []), "Nothing may fly on a position with no heading.", *notes]
    if not figures.get("positions_count"):
        return Verdict("bad", f"Never tracked: {cause}.", [found, *notes])
    is_far_off = errors and errors["best_fit"]["position_rms_m"] > _WRONG_M
    return Verdict("bad" if is_far_off else "caution", found, [_sentence(cause), *notes])


def _sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}."


def _mounting_advice(mounting: dict[str, Any]) -> str:
    findings, settings = [], []
    if mounting["up"] != "z":
        findings.append(f"has {mounting['up']} up")
        settings.append(f"up: {mounting['up']}")
    if mounting["turn_deg"]:
        findings.append(f"is of markers turned {mounting['turn_deg']:.0f}° from the IMU")
        settings.append(f"imu_quat_xyzw: {mounting['imu_quat_xyzw']}")
    doubt = "" if mounting["certain"] else " A wrong heading would look the same in so level a flight."
    return (
        f"If the truth {' and '.join(findings)}, the mean error after the best fit is"
        f" {mounting['position_mean_m']:.2f} m and {mounting['attitude_mean_deg']:.1f}°.{doubt}"
        f" If so, set `sources: {{truth: {{{', '.join(settings)}}}}}` in rig.yaml."
    )


def _why_not(tracking: dict[str, Any], tags: list[dict[str, Any]] | None) -> str:
    if not tracking["states"]:
        return "no IMU data reached the estimator"
    detail = tracking["last_detail"].rstrip(".")
    # The estimator may know why nothing was heard.
    if tags and not any(tag["heard"] for tag in tags) and (not detail or "radio fix" in detail):
        return "no tag was heard"
    return detail or "the run ended too soon"


def _tracking_concerns(tracking: dict[str, Any]) -> list[str]:
    concerns = []
    seconds = tracking["seconds"]
    if seconds["lost"] or tracking["share_after_start"] < _LEAST_TRACKED:
        concerns.append(
            f"It tracked for {tracking['share_after_start']:.0%} of the time after starting:"
            f" it coasted for {seconds['coasting']:.1f} s and was lost for {seconds['lost']:.1f} s."
        )
    if tracking["resets"]:
        concerns.append(f"Resets of the estimator: {tracking['resets']}.")
    return concerns


def _error_concerns(errors: dict[str, Any]) -> list[str]:
    shares = {
        what: errors[f"pinned_{what}_consistency"]["within_3_sigma_all_axes"]
        for what in ("position", "attitude")
        if errors[f"pinned_{what}_consistency"]
    }
    return [
        f"It was overconfident in {what}: only {share:.1%} of poses lie within 3 sigma on all axes,"
        " from the first pose."
        for what, share in shares.items()
        if share < _HONEST_SHARE
    ]


def _radio_concerns(tags: list[dict[str, Any]] | None) -> list[str]:
    return [
        f"Tag {number} was heard in only {tag['heard']} of {tag['sweeps']} sweeps."
        for number, tag in enumerate(tags or [])
        if tag["heard"] < _FEWEST_HEARD * tag["sweeps"]
    ]


def _graph_concerns(run: dict[str, Any]) -> list[str]:
    pages = [name for name, node in run.get("nodes", {}).items() if node["type"] == "live_page"]
    drops = [
        f"{edge['dropped']} of {edge['sent']} messages were dropped from {edge['from']} to {edge['to']}."
        for edge in run.get("edges", [])
        # An edge that keeps only the latest message is meant to drop the rest.
        if edge["dropped"] and edge["when_full"] != "latest" and edge["to"].partition(".")[0] not in pages
    ]
    restarts = [
        f"Restarts of {name}: {node['restarts']}."
        for name, node in run.get("nodes", {}).items()
        if node["restarts"]
    ]
    faults = [
        f"The receiver reported: {'; '.join(node['summary']['faults'])}."
        for node in run.get("nodes", {}).values()
        if node["type"] == "carrier_phase" and node["summary"].get("faults")
    ]
    unwritten = [
        f"What {name} wrote is incomplete."
        for name, node in run.get("nodes", {}).items()
        if node["summary"].get("write_failure") or node["summary"].get("complete") is False
    ]
    return faults + drops + restarts + unwritten
