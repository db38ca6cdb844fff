"""What clients send."""

from pydantic import BaseModel, ConfigDict, Field

from surgewatch.core.settings import Duration, Volume
from surgewatch.network.scenario import Event


class _Body(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        # A later version may take more keys.
        json_schema_extra=lambda schema: schema.pop("additionalProperties", None),
    )


class Credentials(_Body):
    user: str
    password: str


class Remark(_Body):
    comment: str = ""


class Reason(_Body):
    reason: str


class Shelving(Reason):
    duration_s: float


class Element(_Body):
    element: str


class Overriding(Element, Shelving):
    position: float
    """A pump's speed as a share of the rated one, or a valve's opening; 0 is stopped or shut."""


class Arming(_Body):
    override: str | None = None
    """A reason to arm against a no-go. It goes into the protocol, with the user's name."""


class Question(_Body):
    events: tuple[Event, ...] = Field((), max_length=200)
    """As in a scenario of the model file. A quantity is text with a unit, or a number in SI."""
    out_of_service: tuple[str, ...] = Field((), max_length=200)
    """Devices to leave out, such as an air vessel."""
    air_volumes: dict[str, Volume] = Field(default_factory=dict, max_length=200)
    """By vessel, the air that it is given before any event."""
    closing_times: dict[str, Duration] = Field(default_factory=dict, max_length=200)
    """By valve, a new time for its whole stroke."""
    start_times: dict[str, Duration] = Field(default_factory=dict, max_length=200)
    """By pump, a new time for its start."""
    duration: Duration | None = None
    """By default, until the slowest peak has passed."""
