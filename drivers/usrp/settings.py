"""How the USRPs are to be run, and whether a rig can be run that way."""

from ipaddress import IPv4Address

from pydantic import Field, field_validator

from drivers.band import ISM_915, Band, check_band
from drivers.usrp.wire import Plan
from marvel.errors import InputError
from marvel.rig import Rig, Section

_DAUGHTERBOARD_BANDWIDTH_HZ = 160e6


class UsrpSettings(Section):
    addresses: tuple[IPv4Address, ...] = Field(
        default=(), max_length=8, description="One for each unit, in channel order"
    )
    transmit: bool = Field(default=False, description="Nothing is sent unless this is true")
    band_hz: tuple[float, float] = Field(default=ISM_915, description="Where you may transmit")
    sample_rate_hz: float = Field(default=6.25e6, ge=2e5, le=5e7)
    rx_gain_db: float = Field(default=15.0, ge=0, le=31.5)
    tx_gain_db: float = Field(default=0.0, ge=0, le=31.5)
    hops_ahead: int = Field(
        default=8, ge=2, le=24, description="Slots scheduled ahead: raise it on a busy computer"
    )
    python: str = Field(
        default="/usr/bin/python3", description="An interpreter whose uhd and NumPy suit each other"
    )

    @field_validator("addresses")
    @classmethod
    def _name_single_units(cls, addresses: tuple[IPv4Address, ...]) -> tuple[IPv4Address, ...]:
        if any(one.is_multicast or one.is_unspecified or one.is_reserved for one in addresses):
            raise ValueError("give each unit's own address, not a broadcast or a group")
        if len(set(addresses)) < len(addresses):
            raise ValueError("two units have the same address: give each its own")
        return addresses


def make_plan(settings: UsrpSettings, rig: Rig) -> Plan:
    """Refuses a rig that leaves the band, or that does not fit the sample rate."""
    check_band(rig, Band(*settings.band_hz))
    rate_hz, hopping = settings.sample_rate_hz, rig.hopping
    counts = [rig.chirp.slot_s * rate_hz, rig.chirp.duration_s * rate_hz]
    if any(abs(count - round(count)) > 1e-6 for count in counts):
        raise InputError(
            f"at sample_rate_hz {rate_hz:g}, a slot and a chirp must be whole numbers of samples"
        )
    if counts[0] - counts[1] < 1:
        raise InputError("the chirp fills its slot, which leaves no time to retune: raise chirp.slot_s")
    shifts_hz = [0.0, *(shift - hopping.rx_offset_hz for shift in (0.0, *rig.shifts_hz))]
    reach_hz = max(abs(offset + shift) for offset in hopping.carrier_offsets_hz for shift in shifts_hz)
    if 2 * reach_hz + rig.chirp.bandwidth_hz > rate_hz:
        raise InputError(
            f"sample_rate_hz {rate_hz:g} cannot hold the leak and every tag: raise it above "
            f"{2 * reach_hz + rig.chirp.bandwidth_hz:g}, or centre the rig's hopping.rx_offset_hz on them"
        )
    # In the band's middle, the transmitter's oscillator leak and mirror image stay in the band too.
    oscillator_hz = sum(settings.band_hz) / 2
    if abs(rig.chirp_carriers_hz - oscillator_hz).max() + rate_hz > _DAUGHTERBOARD_BANDWIDTH_HZ / 2:
        raise InputError("the channels must lie within 80 MHz of the middle of band_hz: narrow band_hz")
    units = [f"addr{unit}={address}" for unit, address in enumerate(settings.addresses)]
    return Plan(
        # Below 1 GHz, a UBX keeps its phase only on this clock.
        device_args=",".join(["type=x300", *units, "dboard_clock_rate=20e6"]),
        antennas=len(rig.rx_antennas_m),
        sample_rate_hz=rate_hz,
        rx_gain_db=settings.rx_gain_db,
        tx_gain_db=settings.tx_gain_db,
        transmit=settings.transmit,
        oscillator_hz=oscillator_hz,
        slot_samples=round(counts[0]),
        chirp_samples=round(counts[1]),
        bandwidth_hz=rig.chirp.bandwidth_hz,
        carrier_offsets_hz=list(hopping.carrier_offsets_hz),
        hops_hz=[hopping.channels_hz[channel] for channel in hopping.order],
        rx_offset_hz=hopping.rx_offset_hz,
        hops_ahead=settings.hops_ahead,
    )
