"""Alarm handling and where alarms are sent."""

import re
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, field_validator, model_validator

from surgewatch.core.settings import Delay, Duration, Pressure, RelativePath, Settings
from surgewatch.site.connections import Connection, checked_broker_url, checked_topic_filter
from surgewatch.site.secrets import Secret, VariableName, checked_url, secret_from

_YEAR = 366 * 86_400
_LOOPBACK = re.compile(r"localhost|127(\.\d+){3}|::1")


def _mail_address(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9!#$%&'*+/=^_`{|}~.-]+@[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)*", text):
        raise ValueError('should be one plain address in ASCII, such as "duty@example.org"')
    return text


MailAddress = Annotated[str, AfterValidator(_mail_address)]


class Channel(Connection):
    """What every `[alarms.channels.NAME]` table has."""

    min_severity: Literal["warning", "unknown", "critical"] = "warning"
    escalation_only: bool = False
    ca_file: RelativePath | None = None

    @property
    def on_loopback(self) -> bool:
        return bool(_LOOPBACK.fullmatch(urlsplit(self.url).hostname or ""))


class HttpChannel(Channel):
    token_env: VariableName | None = None
    token_file: RelativePath | None = None

    @property
    def token(self) -> Secret | None:
        return secret_from("token", self.token_env, self.token_file)

    @field_validator("url")
    @classmethod
    def _url(cls, url: str) -> str:
        return checked_url(url, ["http", "https"])

    @model_validator(mode="after")
    def _one_identity(self) -> Self:
        if self.token and self.username:
            raise ValueError("give a token or a username, not both")
        return self


class AlertmanagerSettings(HttpChannel):
    kind: Literal["alertmanager"]
    resend: Duration = Field(60.0, le=86_400)


class WebhookSettings(HttpChannel):
    kind: Literal["webhook"]


class EmailSettings(Channel):
    kind: Literal["email"]
    sender: MailAddress
    to: tuple[MailAddress, ...] = Field(min_length=1)
    starttls: bool | None = None

    @property
    def uses_starttls(self) -> bool:
        wanted = not self.on_loopback if self.starttls is None else self.starttls
        return wanted and urlsplit(self.url).scheme == "smtp"

    @field_validator("url")
    @classmethod
    def _url(cls, url: str) -> str:
        return checked_url(url, ["smtp", "smtps"])

    @model_validator(mode="after")
    def _password_is_protected(self) -> Self:
        if self.password and not (self.uses_starttls or self.on_loopback or urlsplit(self.url).scheme == "smtps"):
            raise ValueError("with starttls = false the password would cross the network unencrypted")
        return self


class MqttChannelSettings(Channel):
    kind: Literal["mqtt"]
    topic: str = "surgewatch/alerts"
    certificate: RelativePath | None = None
    private_key: RelativePath | None = None

    @property
    def uses_tls(self) -> bool:
        return urlsplit(self.url).scheme in ("mqtts", "wss")

    @field_validator("url")
    @classmethod
    def _url(cls, url: str) -> str:
        return checked_broker_url(url)

    @field_validator("topic")
    @classmethod
    def _plain_topic(cls, topic: str) -> str:
        if "+" in topic or "#" in topic:
            raise ValueError("a topic to publish to has no + or #")
        return checked_topic_filter(topic)

    @model_validator(mode="after")
    def _certificates_are_used(self) -> Self:
        if not self.uses_tls and (self.ca_file or self.certificate):
            raise ValueError("ca_file and certificate have no effect unless the url begins with mqtts:// or wss://")
        return self


ChannelSettings = Annotated[
    AlertmanagerSettings | WebhookSettings | EmailSettings | MqttChannelSettings, Field(discriminator="kind")
]


class AlarmSettings(Settings):
    """The `[alarms]` table."""

    on_delay: Delay = Field(3.0, le=_YEAR)
    health_on_delay: Delay = Field(10.0, le=_YEAR)
    doubt_on_delay: Delay = Field(120.0, le=_YEAR)
    off_delay: Delay = Field(15.0, le=_YEAR)
    repeat_off_delay: Delay = Field(600.0, le=_YEAR)
    dead_band: Pressure = Field(10_000.0, ge=0)
    accepted_tolerance: Pressure = Field(25_000.0, ge=0)
    max_override: Duration = Field(86_400.0, le=_YEAR)
    max_shelve: Duration = Field(86_400.0, le=_YEAR)
    escalate_after: Duration = 900.0
    page_url: str | None = None
    channels: dict[str, ChannelSettings] = Field(default_factory=dict)

    @field_validator("page_url")
    @classmethod
    def _page_url(cls, url: str | None) -> str | None:
        return url and checked_url(url, ["http", "https"])
