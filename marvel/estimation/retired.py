"""Parameters that earlier releases had. They are still accepted, and have no effect."""

from collections.abc import Callable
from typing import Any, TypeVar

from pydantic import BaseModel, Field, create_model

_Model = TypeVar("_Model", bound=BaseModel)

_RETIRED = {
    "status": """
        tracking_share weak_share settle_s resumed_settle_s known_mount_rad path_radius_m error_length_m
        least_sigma_m
    """,
    "imu": """
        noise_span_s noisy_ratio clipped_gyro_noise_rad_s_sqrt_hz clipped_accel_noise_m_s2_sqrt_hz gap_s
        gap_gyro_sigma_rad_s gap_accel_sigma_m_s2 gap_tilt_sigma_rad max_accel_bias_m_s2 max_clipping_m_s2
        max_gyro_bias_rad_s
    """,
    "backscatter": """
        ground_length_m ground_lasting_m climb_weight climb_error_s blind_climb_error_s sway_m sway_share
        creep_m_s least_spread open_spread usual_spread usual_impurity most_spread spread_sweeps slip_sweeps
        slip_gain half_weight_purity half_weight_snr_db half_weight_pull odd_tag_sigmas lost_antenna_range_m
        lost_antenna_cosine clock_ppm ambiguity_walk_m_sqrt_s new_ambiguity_m slip_sigmas repair_sigmas
        max_repair_sigma_cycles patience_sweeps linear_m linear_share disagree_sigmas disagree_sweeps
        doubt_share calm_share distrust_s
    """,
    "ranges": """
        offset_walk_m_sqrt_s multipath_time_s frame_sigma_rad outlier_m together_s linear_m
        doubt_share_of_12 doubt_share_of_80
    """,
    "barometer": """
        robust_sigmas gate_sigmas least_noise_m follower_drift_m_sqrt_s gust_drift_per_sqrt_s wash_m_sqrt_s
        weather_change_per_s shift_sigmas wash_onset_per_s wash_m wary_gain wary_s wary_height_m
        calm_again_s gusty_again_s
    """,
    "rangefinder": """
        robust_sigmas gate_sigmas slope_m_sqrt_s slope_onset_per_s max_mount_sigma_rad
    """,
    "height": """
        accel_fault_per_s accel_fault_m_s2 accel_fault_gain accel_fault_m_s2_sqrt_s clipping_m_s2_sqrt_s
        vote_bias_m_s2_sqrt_s fault_lasts_s suspect_probability hindsight_s stuck_probability silent_s
        unfit_s new_offset_m rejected_readings likely_probability sure_probability climb_m_sqrt_s
    """,
    "zero_velocity": """
        span_s max_speed_sigma_m_s max_bias_sigma_rad_s gate_sigmas speed_m_s turn_rad_s
    """,
    "start": """
        span_s every_s max_gap_s min_span_s large_gyro_bias_rad_s unusual_gyro_bias_rad_s min_force_m_s2
        min_rate_m_s multipath_s held_height_m outlier_sigmas max_slip_share max_cost_per_row
        max_heading_sigma_deg rival_deg rival_cost mirror_cost fit_share replace_after_s distrust_s
        unseen_climb_m unseen_speed_m_s
    """,
    "ranges_start": """
        max_gap_s min_span_s min_motion_m noise_m accel_bias_m_s2 rest_gyro_std_rad_s rest_accel_std_m_s2
        rest_bias_rad_s min_agreeing_share max_median_miss_m max_prior_cost max_turn_sigma_deg
        max_place_sigma_m rival_deg rival_m rival_cost mirror_cost sound_heading_deg
    """,
    "smoothing": """
        max_fix_sigma_cycles max_fix_miss_cycles prior_redundancy max_scale
    """,
}


def retires(section: str) -> Callable[[type[_Model]], type[_Model]]:
    """A decorator that lets a section's model accept its retired parameters."""
    unused = Field(
        default=None, description="No longer has any effect", json_schema_extra={"deprecated": True}
    )
    fields: dict[str, Any] = dict.fromkeys(_RETIRED[section].split(), (float | None, unused))

    def extend(model: type[_Model]) -> type[_Model]:
        return create_model(model.__name__, __base__=model, __module__=model.__module__, **fields)

    return extend


def notice(settings: BaseModel) -> str:
    """What to tell a user who has set any of them; or empty."""
    given = [
        f"{section}.{name}"
        for section, names in _RETIRED.items()
        for name in names.split()
        if getattr(getattr(settings, section), name) is not None
    ]
    return f"these settings no longer have any effect, so remove them: {', '.join(given)}" if given else ""
