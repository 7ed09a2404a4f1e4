"""Every noise and gate of the estimator. Each name ends in its unit, unless it is a plain ratio."""

from typing import Any

from pydantic import Field

from marvel.rig import Section


def _positive(default: float, help_: str) -> Any:
    return Field(default=default, gt=0, le=1e6, description=help_)


def _share(default: float, help_: str) -> Any:
    return Field(default=default, gt=0, le=1, description=help_)


class Gated(Section):
    """The parameters of a sensor whose measurements pass the innovation test."""

    robust_sigmas: float = _positive(2.0, "An innovation beyond this loses weight")
    gate_sigmas: float = _positive(5.0, "An innovation beyond this is left out")


class ImuParameters(Section):
    """The rig states the IMU's least noise. These say how much more to allow."""

    gyro_noise_scale: float = _positive(1.0, "Factor on the gyro's noise, stated or measured")
    accel_noise_scale: float = _positive(1.0, "Factor on the accelerometer's noise, stated or measured")
    noise_span_s: float = Field(default=2.0, ge=0.5, le=10, description="Over which the noise is measured")
    noisy_ratio: float = _positive(3.0, "Measured noise over the rig's, above which it is named")
    gyro_scale_error_sqrt_s: float = _positive(0.002, "Gyro noise per turn rate, from its scale and axes")
    axes_sigma_deg: float = _positive(0.2, "Of the sensing axes against the case, which nothing can show")
    clipped_gyro_noise_rad_s_sqrt_hz: float = _positive(0.1, "While samples stand at the end of the range")
    clipped_accel_noise_m_s2_sqrt_hz: float = _positive(0.3, "While samples stand at the end of the range")
    gap_s: float = _positive(0.035, "Samples further apart leave a gap, across which the motion is guessed")
    gap_gyro_sigma_rad_s: float = _positive(0.5, "Error of the guessed turn rate")
    gap_accel_sigma_m_s2: float = _positive(2.0, "Error of the guessed acceleration")
    gap_tilt_sigma_rad: float = _positive(0.25, "Error of the tilt after a gap, however long")
    max_accel_bias_m_s2: float = _positive(1.0, "A larger bias is taken for wrong axes or units")
    max_clipping_m_s2: float = _positive(5.0, "The same, once the accelerometer is known to read false")
    max_gyro_bias_rad_s: float = _positive(0.35, "A larger bias is taken for wrong axes or units")


class BackscatterParameters(Gated):
    """A cosine's errors are in units of the spread: how far the tags disagree about it."""

    carrier_noise_m: float = _positive(0.0017, "Of one pure, strong tag in one sweep, in the open")
    range_noise_m: float = _positive(0.3, "Of one pure, strong tag in one sweep")
    cosine_noise_spreads: float = _positive(0.6, "Of one pure, strong tag in one sweep")
    carrier_own_m: float = _positive(0.0028, "Multipath on each tag's carrier, in the open")
    carrier_own_length_m: float = _positive(0.3, "Distance over which it changes")
    carrier_common_m: float = _positive(0.006, "Multipath that all carriers share")
    carrier_common_length_m: float = _positive(15.0, "Distance over which it changes")
    range_fast_m: float = _positive(0.35, "Multipath on the range")
    range_fast_length_m: float = _positive(0.5, "Distance over which it changes")
    range_slow_m: float = _positive(0.25, "Lasting multipath on the range")
    range_slow_length_m: float = _positive(5.0, "Distance over which it changes")
    cosine_fast_spreads: float = _positive(0.5, "Multipath on a cosine")
    cosine_fast_length_m: float = _positive(0.4, "Distance over which it changes")
    cosine_slow_spreads: float = _positive(0.24, "Lasting multipath on a cosine")
    cosine_slow_length_m: float = _positive(2.5, "Distance over which it changes")
    ground_cosine: float = _positive(0.07, "How far the ground's reflection pulls an elevation's cosine")
    ground_length_m: float = _positive(30.0, "Distance over which that pull on the carriers changes")
    ground_lasting_m: float = _positive(3000.0, "The same, for a part of it that returns on every lap")
    climb_weight: float = _positive(15.0, "How much faster the ground's reflection changes with height")
    climb_error_s: float = _positive(2.0, "How long an error of the climb rate lasts")
    blind_climb_error_s: float = _positive(30.0, "The same, with no sound source of height")
    sway_m: float = _positive(0.15, "Swaying within this stays among the same reflections")
    sway_share: float = _share(0.3, "How much of that swaying counts as distance")
    creep_m_s: float = _positive(0.01, "Speed at which reflections change round a vehicle at rest")
    least_spread: float = _positive(0.008, "The spread is taken as no less")
    open_spread: float = _positive(0.012, "The spread at which the carrier's errors are as stated")
    usual_spread: float = _positive(0.02, "The spread until it has been measured")
    usual_impurity: float = _share(
        0.2, "Share of reflected power at which the lasting multipath is as stated"
    )
    most_spread: float = _positive(0.1, "The spread is taken as no more")
    spread_sweeps: float = Field(default=33.0, ge=1, description="Over which the spread is averaged")
    slip_sweeps: float = Field(default=7.0, ge=1, description="Over which the share of slips is averaged")
    slip_gain: float = _positive(6.0, "Growth of the carrier's errors with that share")
    half_weight_purity: float = Field(default=0.65, gt=0, lt=1, description="A tag this pure counts half")
    half_weight_snr_db: float = Field(default=5.0, ge=-50, le=100, description="A tag this weak counts half")
    half_weight_pull: float = _positive(0.25, "A tag whose fitted reflections pull this far counts half")
    odd_tag_sigmas: float = _positive(2.5, "A tag this far from the others loses weight")
    range_offset_m: float = _positive(0.4, "Prior of the range's constant error, from walls and cables")
    cosine_offset: float = _positive(0.025, "Prior of a cosine's constant error, from the antennas' phases")
    cosine_scale_error: float = _positive(0.015, "Prior of its error of scale, from the antennas' places")
    lost_antenna_range_m: float = _positive(0.2, "How far losing an antenna moves the range")
    lost_antenna_cosine: float = _positive(0.04, "How far losing an antenna moves a cosine")
    lever_arm_m: float = _positive(0.12, "Prior of the tags' centre on each of the IMU's axes")
    time_offset_s: float = _positive(0.012, "Prior of the error of radio_start_s")
    clock_ppm: float = _positive(5.0, "Prior of the error of the receiver's figure for the tag clock")
    clock_walk_ppm_sqrt_s: float = _positive(0.008, "Wander of the tag clock's rate")
    ambiguity_walk_m_sqrt_s: float = _positive(2e-4, "Wander of a tag's own phase")
    new_ambiguity_m: float = _positive(0.5, "Prior of a carrier that is taken up afresh")
    slip_sigmas: float = _positive(4.0, "A carrier this far from the IMU and the other tags has slipped")
    repair_sigmas: float = _positive(3.0, "A slip is repaired if it is this near to whole cycles")
    max_repair_sigma_cycles: float = _positive(0.15, "And if the prediction is this good")
    patience_sweeps: int = Field(default=15, ge=1, description="For which an unrepaired tag is left out")
    linear_m: float = _positive(1.5, "A position is found anew if it is less sure than this")
    linear_share: float = _positive(0.15, "Plus this share of the range")
    disagree_sigmas: float = _positive(3.0, "A sweep this far out contradicts the estimate")
    disagree_sweeps: float = Field(default=10.0, ge=3, description="Over which their share is averaged")
    doubt_share: float = _share(0.5, "Above this share the estimate is lost")
    calm_share: float = _share(0.15, "Below this share it is believed again")
    distrust_s: float = _positive(5.0, "But not for this long, if most of the carriers contradicted it")


class RangesParameters(Gated):
    """The defaults suit UWB."""

    robust_sigmas: float = _positive(1.5, "An innovation beyond this loses weight")
    gate_sigmas: float = _positive(4.0, "An innovation beyond this is left out")
    noise_m: float = _positive(0.06, "Of one range")
    offset_m: float = _positive(0.1, "Prior of each anchor's constant error")
    offset_walk_m_sqrt_s: float = _positive(1e-3, "Wander of that error")
    multipath_m: float = _positive(0.1, "Each anchor's error from reflections")
    multipath_length_m: float = _positive(1.0, "Distance over which it changes")
    multipath_time_s: float = _positive(20.0, "Time over which it changes at rest")
    lever_arm_m: float = _positive(0.12, "Prior of the antenna's place on each of the IMU's axes")
    time_offset_s: float = _positive(0.03, "Prior of the offset between the ranges' clock and the IMU's")
    frame_sigma_rad: float = _positive(0.3, "Prior of how the anchors' frame is turned from the first fit")
    outlier_m: float = _positive(0.3, "Where a range begins to lose weight in a fit with no prior")
    together_s: float = _positive(0.6, "Anchors that answer within this time count together")
    linear_m: float = _positive(1.2, "A position is found anew if it is less sure than this")
    doubt_share_of_12: float = _share(0.5, "It is lost if this share of the last 12 ranges contradicts it")
    doubt_share_of_80: float = _share(0.33, "Or this share of the last 80")


class BarometerParameters(Gated):
    gate_sigmas: float = _positive(4.0, "An innovation beyond this is left out")
    noise_m: float = _positive(0.16, "Of 0.1 s of readings, until it is measured; the rig's comes first")
    noise_scale: float = _positive(1.0, "Factor on its noise, stated or measured")
    least_noise_m: float = _positive(0.08, "The measured noise is taken as no less")
    drift_m_sqrt_s: float = _positive(0.015, "Wander of its zero in calm air")
    follower_drift_m_sqrt_s: float = _positive(0.03, "The same, while the rangefinder is the reference")
    gust_m: float = _positive(0.35, "Its error in gusty air; a third in a breeze, and a ninth in a calm")
    gust_s: float = _positive(3.0, "How long a gust lasts")
    gust_drift_per_sqrt_s: float = _positive(0.08, "Wander of its zero, as a share of the gusts' size")
    wash_m_sqrt_s: float = _positive(0.8, "Wander of its zero in rotor wash; thrice that at spin-up")
    weather_change_per_s: float = _positive(0.01, "How often the air grows calmer or rougher")
    shift_sigmas: float = _positive(3.5, "This far from the IMU over some seconds, the pressure has shifted")
    wash_onset_per_s: float = _positive(0.003, "How often rotor wash or a step in pressure begins")
    wash_m: float = _positive(5.0, "How far it may then move the zero, if that goes unseen")
    wary_gain: float = _positive(30.0, "How much likelier that is round take-off and landing")
    wary_s: float = _positive(5.0, "For how long after the rotors start or stop")
    wary_height_m: float = _positive(0.6, "And below which reading of the rangefinder")
    calm_again_s: float = _positive(3.0, "After wash it is believed once the air has been calm for this")
    gusty_again_s: float = _positive(40.0, "Or no worse than gusty for this")


class RangefinderParameters(Gated):
    gate_sigmas: float = _positive(4.0, "An innovation beyond this is left out")
    noise_m: float = _positive(0.04, "Of 0.1 s of readings; the rig's comes first")
    noise_scale: float = _positive(1.0, "Factor on its noise")
    ground_m_sqrt_m: float = _positive(0.02, "Unevenness of the ground, by distance flown")
    slope_m_sqrt_s: float = _positive(0.4, "Wander of the ground once the other sensors outvote it")
    slope_onset_per_s: float = _positive(0.005, "How often such a slope begins")
    step_m: float = _positive(1.0, "Size of a step in the ground, such as a table")
    steps_per_s: float = _positive(0.05, "How often one passes below")
    max_tilt_deg: float = Field(default=45.0, gt=0, lt=85, description="Beyond this it is left out")
    max_mount_sigma_rad: float = _positive(0.6, "It is left out until the mounting is known this well")


class HeightParameters(Section):
    accel_fault_per_s: float = _positive(0.03, "How often the accelerometer begins to read false")
    accel_fault_m_s2: float = _positive(2.0, "A smaller acceleration is far less likely to be false")
    accel_fault_gain: float = _positive(30.0, "How much likelier, if it clips or the radio contradicts it")
    accel_fault_m_s2_sqrt_s: float = _positive(2.0, "Wander of its bias while it is outvoted")
    clipping_m_s2_sqrt_s: float = _positive(0.2, "Wander of the bias that it then keeps")
    vote_bias_m_s2_sqrt_s: float = _positive(0.004, "Wander of the vertical bias that counts as no fault")
    fault_lasts_s: float = _positive(2.0, "How long a fault of the accelerometer or a slope is to last")
    suspect_probability: float = _share(0.2, "A sensor that is this likely at fault is discounted")
    hindsight_s: float = _positive(2.5, "How far back a new verdict reaches")
    stuck_probability: float = _share(1e-4, "A run of equal readings this unlikely is a stuck sensor")
    silent_s: float = _positive(1.0, "A sensor with no reading for this long is missing")
    unfit_s: float = _positive(2.0, "With no sound sensor for this long, the height is unfit to fly on")
    new_offset_m: float = _positive(5.0, "Prior of a sensor's offset, when it is taken from one reading")
    rejected_readings: int = Field(default=10, ge=1, description="In a row, after which it is taken anew")
    likely_probability: float = _share(0.5, "The accelerometer is outvoted once its fault is this likely")
    sure_probability: float = _share(0.9, "The barometer or the ground is, once theirs is this likely")
    climb_m_sqrt_s: float = _positive(0.5, "With no sound sensor, how far the height is taken to wander")


class ZeroVelocityParameters(Section):
    span_s: float = _positive(0.6, "For which the IMU must be quiet")
    max_gyro_std_rad_s: float = _positive(0.008, "Quiet is under this; running rotors shake more")
    max_accel_std_m_s2: float = _positive(0.12, "Quiet is under this; running rotors shake more")
    max_speed_sigma_m_s: float = _positive(0.3, "The estimate must be this good to tell rest from a ride")
    max_bias_sigma_rad_s: float = _positive(0.005, "And this good, to tell rest from a turntable")
    gate_sigmas: float = _positive(3.5, "An estimate further from rest is taken to move")
    speed_m_s: float = _positive(0.01, "Of a vehicle at rest, over 0.1 s")
    turn_rad_s: float = _positive(0.002, "Of a vehicle at rest, over 0.1 s")


class StartParameters(Section):
    span_s: float = Field(default=12.0, ge=3, le=15, description="Of observations that a start may fit")
    every_s: float = _positive(1.0, "Time between tries")
    max_gap_s: float = _positive(1.0, "A longer gap in the fixes begins the span anew")
    min_span_s: float = _positive(2.5, "Of fixes that a start needs")
    accel_bias_m_s2: float = _positive(0.15, "Prior of the accelerometer's bias")
    gyro_bias_rad_s: float = _positive(0.05, "Prior of the gyro's bias")
    large_gyro_bias_rad_s: float = _positive(0.2, "The same, tried when that fails")
    unusual_gyro_bias_rad_s: float = _positive(0.15, "A fit with a larger bias needs twice the span")
    surveyed_m: float = _positive(0.01, "Error of the rig's `start` position")
    surveyed_rad: float = _positive(0.03, "Error of its attitude")
    surveyed_m_s: float = _positive(0.05, "Error of its velocity")
    min_force_m_s2: float = _positive(0.08, "With less change of the specific force, nothing moved")
    min_rate_m_s: float = _positive(0.15, "Unless the range rate changed by this")
    multipath_s: float = _positive(1.0, "How long a reflection's error lasts in hand-held motion")
    held_height_m: float = _positive(1.5, "With no height sensor, how far the height strays")
    outlier_sigmas: float = _positive(5.0, "A sweep this far from its neighbours is left out")
    max_slip_share: float = _share(0.15, "If more carriers seem to slip, the fault is another")
    max_cost_per_row: float = _positive(1.5, "A fit with a larger chi-square is refused")
    max_heading_sigma_deg: float = _positive(8.0, "A fit that is less sure of the heading is refused")
    rival_deg: float = _positive(12.0, "A fit this far from the best is a rival")
    rival_cost: float = _positive(16.0, "A rival's chi-square must be larger by this")
    mirror_cost: float = _positive(8.0, "A mirror image whose chi-square is smaller by this is named")
    fit_share: float = _share(0.1, "Weight of the fit as the prior of a pass through the same data")
    replace_after_s: float = _positive(3.0, "An estimate that is lost for this long is started afresh")
    distrust_s: float = _positive(2.0, "An estimate is taken to go wrong this long before it is caught")
    unseen_climb_m: float = _positive(4.0, "How far the height may have changed before a fresh start")
    unseen_speed_m_s: float = _positive(3.0, "How much faster than last seen it may have flown meanwhile")
    resume_within_s: float = _positive(8.0, "After a restart, an estimate this recent is carried on")


class RangesStartParameters(Section):
    max_gap_s: float = _positive(1.5, "A longer gap in the ranges begins the span anew")
    min_span_s: float = _positive(3.0, "Of ranges that a start needs")
    min_motion_m: float = _positive(0.04, "With less change of every range, nothing moved")
    noise_m: float = _positive(0.2, "Of one range in each 0.4 s, with the errors that outlast that")
    accel_bias_m_s2: float = _positive(0.2, "Prior of the accelerometer's bias")
    rest_gyro_std_rad_s: float = _positive(0.02, "The gyro's bias is read while it is this quiet")
    rest_accel_std_m_s2: float = _positive(0.08, "And the accelerometer this quiet")
    rest_bias_rad_s: float = _positive(0.003, "Error of a bias that was read so")
    min_agreeing_share: float = _share(0.72, "Of the ranges, within outlier_m of the fit")
    max_median_miss_m: float = _positive(0.11, "A fit that misses by more is refused")
    max_prior_cost: float = _positive(30.0, "A fit whose priors' chi-square is larger is refused")
    max_turn_sigma_deg: float = _positive(10.0, "A fit that is less sure of its turn is refused")
    max_place_sigma_m: float = _positive(1.0, "A fit that is less sure of its place is refused")
    rival_deg: float = _positive(25.0, "A fit this far from the best is a rival")
    rival_m: float = _positive(1.5, "A fit this far from the best is a rival")
    rival_cost: float = _positive(12.0, "A rival's chi-square must be larger by this")
    mirror_cost: float = _positive(2.0, "A mirror image whose chi-square is smaller by this is named")
    sound_heading_deg: float = _positive(20.0, "An estimate this sure holds more than a fresh fit would")


class StatusParameters(Section):
    lost_sigma_deg: float = _positive(10.0, "Uncertainty of the attitude that counts as lost")
    tracking_deg: float = _positive(
        6.0, "Uncertainty of the attitude under which a pose begins to be tracked"
    )
    tracking_share: float = _share(0.8, "Of lost_sigma_m, under which a pose begins to be tracked")
    weak_share: float = _share(0.9, "Of lost_sigma_m, over which it is only coasting")
    settle_s: float = _positive(1.2, "For which fixes are checked after a long gap")
    resumed_settle_s: float = _positive(0.4, "The same, after a restart of the process")
    known_mount_rad: float = _positive(0.25, "The mounting counts as found once it is known this well")
    path_radius_m: float = _positive(2.0, "How far the vehicle is taken to fly, before it has")
    error_length_m: float = _positive(2.5, "Distance over which the position's error changes")
    least_sigma_m: float = _positive(0.01, "Of the first pose itself, so that no covariance is singular")


class SmoothingParameters(Section):
    iterations: int = Field(default=4, ge=2, le=50, description="Of the batch solver")
    max_fix_sigma_cycles: float = _positive(0.15, "A slip is fixed to whole cycles if it is known this well")
    max_fix_miss_cycles: float = _positive(0.3, "And if it is this near to them")
    prior_redundancy: float = _positive(5.0, "Degrees of freedom that speak for a noise as it is set")
    max_scale: float = Field(default=4.0, ge=1, description="One flight changes a noise by no larger factor")
