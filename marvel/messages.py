"""What travels between nodes.

Every message has `t_s`: the time, on the IMU's clock, by which all of its data existed. It rises
strictly along an edge. `index` counts sweeps from radio sample 0. Arrays are never written to.
"""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np


@dataclass(frozen=True)
class IqSweep:
    """One sweep of raw samples, laid out as in a recording."""

    t_s: float
    index: int
    sample_rate_hz: float
    samples: np.ndarray  # (slots, samples per slot, antennas, 2): I and Q, int16 or float32
    slots_ok: np.ndarray  # (slots,) False where samples were lost
    centre_hz: float | None = None  # of receivers that stay on one frequency; None if they hop
    late_s: float = 0.0  # the first sample's time, less `index` sweeps; by the receiver's clock
    offset_hz: float = 0.0  # how far the transmitter's frequency is above what the rig says


@dataclass(frozen=True)
class ChannelSweep:
    """The chirps of one sweep on some of the antennas, without the guards."""

    t_s: float
    index: int
    sample_rate_hz: float
    antennas: tuple[int, ...]
    samples: np.ndarray  # (antennas, slots, samples per chirp, 2): I and Q, int16 or float32
    slots_ok: np.ndarray  # (slots,)
    centre_hz: float | None = None  # these three as in IqSweep
    late_s: float = 0.0
    offset_hz: float = 0.0


@dataclass(frozen=True)
class Spectra:
    """Dechirped spectra close around the leak and each tag, with phase taken at the chirp's middle."""

    t_s: float
    index: int
    antennas: tuple[int, ...]
    bin_hz: float
    values: np.ndarray  # (antennas, chirps, 1 + tags, bins) complex; the leak first; 0 Hz at bins // 2
    noise: np.ndarray  # (antennas, chirps, 1 + tags) noise power in one bin; 0 for a lost chirp
    late_s: float = 0.0  # as in IqSweep
    leak_hz: np.ndarray | None = None  # (antennas, chirps) the leak's tone, which was moved to 0 Hz
    noise_samples: np.ndarray | None = None  # (antennas, chirps, 1 + tags, n) complex, of power `noise`


@dataclass(frozen=True)
class ChirpValues:
    """One complex value per tag, chirp and antenna, referred to the leak, at the chirp's middle.

    Each path adds `a exp(-j 2 pi f tau) exp(j 2 pi shift (clock(t) - tau_back) + j phi - j e_fm)`:
    Doppler, the tag clock and the calibration error are all still in it.
    """

    t_s: float
    index: int
    values: np.ndarray  # (tags, chirps, antennas) complex, in units of the noise's rms; 0 where lost
    tone_hz: np.ndarray  # (tags,) within a chirp: shift * clock rate - f dtau/dt - tau B / T
    late_s: float = 0.0  # the sweep ended this long after t_s; it may be negative
    overload: str = ""  # how the leak overloads the receivers, and the cure; empty if it does not


@dataclass(frozen=True)
class Phases:
    """Calibrated chirp values with Doppler and the tag clock removed, as if taken at one instant."""

    t_s: float
    values: np.ndarray  # (tags, chirps, antennas) complex
    removed_hz: np.ndarray  # (tags,) the frequency that was taken out
    coarse_range_m: np.ndarray  # (tags,) of the strongest path; settles which wrap of range is meant
    chirps: ChirpValues
    coarse_cosines: np.ndarray | None = None  # of the vehicle, to the array's axes; settles which lobe


@dataclass(frozen=True)
class Paths:
    """Each tag's direct path in one sweep. Arrays are (tags,), NaN for a tag that was not heard."""

    t_s: float
    range_m: np.ndarray
    angle_rad: np.ndarray
    elevation_rad: np.ndarray
    frequency_hz: np.ndarray  # Doppler and the tag clock together
    phase_rad: np.ndarray
    snr_db: np.ndarray
    purity: np.ndarray
    chirps: ChirpValues
    reflections: np.ndarray | None = None  # as in Fix


@dataclass(frozen=True)
class Fix:
    """What the radio measured in one sweep. Arrays are (tags,), NaN for a tag that was not heard."""

    t_s: float  # the sweep's end, or its arrival over a link
    index: int
    epoch_s: float  # the instant that the measurements describe
    range_m: np.ndarray  # half the path from the transmit antenna, by the tag, to the terminal's origin
    angle_rad: np.ndarray  # asin(y / distance) in the terminal's frame
    elevation_rad: np.ndarray  # asin(z / distance); NaN where the antennas cannot measure it
    range_rate_m_s: np.ndarray  # with clock_ppm taken out
    carrier_m: np.ndarray  # range less a constant and less rig.carrier_m_per_clock_s * clock(t)
    lock: np.ndarray  # 0 to 255, wrapping; changes whenever carrier_m's constant may have
    snr_db: np.ndarray  # of the direct path, per chirp and antenna
    purity: np.ndarray  # 0 to 1: the direct path's share of what was received
    clock_ppm: float
    antennas_ok: np.ndarray  # (antennas,)
    chirps: ChirpValues | None = None  # does not cross a radio link
    # (tags, paths, 3) of the other paths that were fitted: amplitude over the direct path's, and how much
    # more range [m] and direction cosine they have. Does not cross a radio link.
    reflections: np.ndarray | None = None


@dataclass(frozen=True)
class Ranges:
    """Plain ranges to anchors, such as UWB's, or differences of two ranges (TDoA)."""

    t_s: float
    anchors_m: np.ndarray  # (n, 3) in any one right-handed frame
    range_m: np.ndarray  # (n,)
    epochs_s: np.ndarray | None = None  # (n,) when each was measured, within 0.1 s of t_s; None for t_s
    # (n, 3) For TDoA: range_m is the distance to the anchor, less the distance to this other anchor.
    references_m: np.ndarray | None = None


@dataclass(frozen=True)
class Observation:
    """What a user's own sensor measured. See docs/sensors.md."""

    t_s: float  # when it was sent, which may be later than `epoch_s`
    sensor: str  # its name in the estimator's `sensors`
    epoch_s: float  # the instant that it describes
    values: np.ndarray


@dataclass(frozen=True)
class ImuBatch:
    """IMU samples up to `t_s`. It may be empty."""

    t_s: float
    times_s: np.ndarray  # (n,)
    gyro_rad_s: np.ndarray  # (n, 3)
    accel_m_s2: np.ndarray  # (n, 3) specific force


@dataclass(frozen=True)
class BaroBatch:
    """Barometer samples up to `t_s`. It may be empty."""

    t_s: float
    times_s: np.ndarray
    pressure_pa: np.ndarray


@dataclass(frozen=True)
class RangefinderBatch:
    """Distances to flat ground along the tags' -z axis, up to `t_s`. It may be empty."""

    t_s: float
    times_s: np.ndarray
    distance_m: np.ndarray


class Status(StrEnum):
    INITIALISING = "initialising"  # no pose yet, or a position with no heading
    TRACKING = "tracking"
    COASTING = "coasting"  # on the IMU alone, for a short while
    LOST = "lost"  # the pose must not be flown on


@dataclass(frozen=True)
class State:
    """The IMU's state in the world frame. Its numbers are NaN until a position is known."""

    t_s: float
    status: Status
    detail: str  # what is lacking or wrong, or empty
    position_m: np.ndarray  # (3,)
    quat_xyzw: np.ndarray  # (4,) world_R_imu
    velocity_m_s: np.ndarray  # (3,) along the world's axes
    angular_rate_rad_s: np.ndarray  # (3,) about the IMU's axes, less the bias
    position_cov_m2: np.ndarray  # (3, 3)
    attitude_cov_rad2: np.ndarray  # (3, 3) about the world's axes
    velocity_cov_m2_s2: np.ndarray  # (3, 3)
    tags_quat_xyzw: np.ndarray  # (4,) imu_R_tags: the tags' frame is the airframe's, x forward and z up
    resets: int  # how often the estimator has been rebuilt
    tags_sigma_rad: float = 0.0  # how well imu_R_tags is known; it takes turning and tilting to learn
    height_ok: bool = True  # False while no height source is fit to fly on
    heading_ok: bool = True  # False while only the position and the tilt are known


@dataclass(frozen=True)
class States:
    """The states published for one IMU batch, oldest first; never empty."""

    t_s: float
    states: tuple[State, ...]


@dataclass(frozen=True)
class Update:
    """The estimator after it took in a fix, with what it has calibrated so far."""

    t_s: float
    state: State  # corrected, and carried forward to the newest IMU sample
    calibration: dict[str, float | list[float]]  # empty until a position is known; keys in docs/outputs.md


@dataclass(frozen=True)
class TruthBatch:
    """A simulator's true poses of the IMU, z up. Used only to score a run."""

    t_s: float
    times_s: np.ndarray  # (n,)
    position_m: np.ndarray  # (n, 3)
    quat_xyzw: np.ndarray  # (n, 4)
