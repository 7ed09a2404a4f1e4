"""How the simulated radio departs from an ideal one. Only raw samples show these effects."""

from typing import Any, Literal

from pydantic import Field, model_validator

from marvel.rig import Section

_IDEAL = {
    "isolation_db": 48.7,
    "filtered_edges": False,
    "delay_s": 0.0,
    "antenna_delay_s": 0.0,
    "mixer_step_hz": 0.0,
    "clock_ppm": 0.0,
    "phase_noise_dbc_hz": None,
    "oscillator_line_dbc": None,
    "iq_image_dbc": None,
}


class RadioModel(Section):
    """The defaults follow a USRP X310. The word `ideal` stands for a radio with none of these faults."""

    tuning: Literal["hopping", "fixed"] = Field(
        default="hopping", description="Fixed: the receivers stay on oscillator_hz and take the whole band"
    )
    oscillator_hz: float = Field(default=915e6, ge=1e8, le=1e10, description="Of the analogue mixers")
    sample_rate_hz: float | None = Field(
        default=None, ge=1e4, le=2e8, description="6.25e6, or 30.72e6 if fixed; doubled until the rig fits"
    )
    isolation_db: float = Field(
        default=38.0, ge=10, le=100, description="From the transmit antenna to the nearest receive antenna"
    )
    filtered_edges: bool = True
    delay_s: float | None = Field(
        default=None, ge=0, le=1, description="Of the first chirp in the samples; 2 to 20 us if not given"
    )
    antenna_delay_s: float = Field(
        default=3e-7, ge=0, le=2e-6, description="Each antenna is up to this much later again"
    )
    mixer_step_hz: float = Field(default=200e6 / 2**24, ge=0, le=100, description="Of the digital mixers")
    clock_ppm: float | None = Field(
        default=None, ge=-40, le=40, description="The receiver's clock over the transmitter's; within 2"
    )
    phase_noise_dbc_hz: float | None = Field(
        default=-140.0, ge=-200, le=-80, description="White; half is the transmitter's, and common to all"
    )
    oscillator_line_dbc: float | None = Field(default=-35.0, ge=-200, le=0)
    iq_image_dbc: float | None = Field(default=-35.0, ge=-200, le=0)
    converter_bits: int = Field(default=16, ge=4, le=16)
    headroom_db: float = Field(
        default=6.0, ge=-20, le=60, description="The gain keeps the leak at least this far under full scale"
    )

    @model_validator(mode="before")
    @classmethod
    def _named(cls, value: Any) -> Any:
        return _IDEAL if value == "ideal" else value


IDEAL = RadioModel.model_validate("ideal")
