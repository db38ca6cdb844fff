"""Settings of the telemetry sources and of InfluxDB."""

from typing import Annotated, Literal

from pydantic import Field

from surgewatch.settings import Settings


class OpcUaSettings(Settings):
    kind: Literal["opcua"]
    url: str


class MqttSettings(Settings):
    kind: Literal["mqtt", "sparkplug"]
    url: str


SourceSettings = Annotated[OpcUaSettings | MqttSettings, Field(discriminator="kind")]


class InfluxSettings(Settings):
    url: str
    bucket: str
    org: str | None = None
    token_env: str | None = None
