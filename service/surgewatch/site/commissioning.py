"""Surge tests on site."""

from datetime import date
from typing import Annotated

from pydantic import BeforeValidator, Field

from surgewatch.core.settings import Duration, Positive, Settings, in_unit

Share = Annotated[float, in_unit(""), Field(gt=0, le=1)]
Wait = Annotated[Duration, Field(le=86_400)]
Label = Annotated[
    str, BeforeValidator(lambda value: str(value) if type(value) is int else value), Field(max_length=120)
]
"""A serial or document number may be written without quotes."""


class Instrument(Settings):
    """What the protocol says of the instrument behind a tag."""

    model: Label = ""
    serial_number: Label = ""
    certificate: Label = ""
    valid_until: Annotated[date, Field(strict=False)] | None = None


class CommissioningSettings(Settings):
    """The `[commissioning]` table."""

    lead_in: Wait = 10.0
    search: Wait = 30.0
    """How far from the time given an operation is looked for."""
    clock_tolerance: Wait = 120.0
    """The same, in the file of a portable logger."""
    armed_for: Wait = 1800.0
    least_rate: Annotated[float, in_unit("Hz"), Positive] = 10.0
    surge_tolerance: Share = 0.15
    """By how much of the predicted surge a measured extreme may be worse."""
    misfit_tolerance: Share = 0.35
    """The recalibrated model's RMS error, as a share of the record's own RMS swing."""
    air_tolerance: Share = 0.25
    """How much of its specified air a vessel may lack."""
    signatories: tuple[str, ...] = ("Test engineer", "Contractor", "Owner")
    client: Label = ""
    project: Label = ""
    document_number: Label = ""
    revision: Label = ""
    instruments: dict[str, Instrument] = Field(default_factory=dict)
    """By tag."""
