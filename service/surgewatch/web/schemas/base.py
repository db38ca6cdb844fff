"""What all shapes share."""

from pydantic import BaseModel, ConfigDict


class Shape(BaseModel):
    """Routes encode their answers themselves, off the event loop. The tests hold each answer to its shape."""

    model_config = ConfigDict(
        extra="forbid",
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        # Clients must not fail on keys that a later version adds.
        json_schema_extra=lambda schema: schema.pop("additionalProperties", None),
    )


class Problem(Shape):
    detail: str
