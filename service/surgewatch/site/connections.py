"""Settings of the telemetry sources and of InfluxDB."""

from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from surgewatch.core.settings import Delay, Duration, RelativePath, Settings
from surgewatch.site.secrets import Secret, VariableName, checked_url, secret_from

Timestamp = Literal["source", "server", "receipt"]
"""Whose clock gives a sample its time."""


class Connection(Settings):
    """What every connection to a server has."""

    url: str
    username: str | None = None
    password_env: VariableName | None = None
    password_file: RelativePath | None = None
    timeout: Annotated[Duration, Field(le=3600)] = 10.0
    """How long the server may leave a request unanswered."""

    @property
    def password(self) -> Secret | None:
        return secret_from("password", self.password_env, self.password_file)

    @model_validator(mode="after")
    def _password_has_a_user(self) -> Self:
        if self.password and not self.username:
            raise ValueError("a password needs a username")
        return self


class _Certified(Connection):
    certificate: RelativePath | None = None
    private_key: RelativePath | None = None

    @model_validator(mode="after")
    def _certificate_has_a_key(self) -> Self:
        if (self.certificate is None) != (self.private_key is None):
            raise ValueError("certificate and private_key go together")
        return self


class OpcUaSettings(_Certified):
    kind: Literal["opcua"]
    security: Literal["None", "Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"] = "None"
    security_mode: Literal["SignAndEncrypt", "Sign"] = "SignAndEncrypt"
    trust_list: RelativePath | None = None
    sampling_interval: Delay = 0.0
    publishing_interval: Duration = 0.1
    queue_size: int = Field(1000, ge=1, le=1_000_000)
    history: Delay = 86_400.0
    """How far back a gap is filled from the server's history."""
    timestamp: Timestamp = "source"
    redundant_urls: tuple[str, ...] = ()
    """Further servers with the same nodes and the same login."""
    min_service_level: int = Field(2, ge=0, le=255)
    ignore_certificate_dates: bool = False

    @field_validator("url")
    @classmethod
    def _url(cls, url: str) -> str:
        parts = urlsplit(checked_url(url, ["opc.tcp"]))
        return (parts if parts.port else parts._replace(netloc=parts.netloc.rstrip(":") + ":4840")).geturl()

    @field_validator("redundant_urls")
    @classmethod
    def _redundant_urls(cls, urls: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(map(cls._url, urls))

    @model_validator(mode="after")
    def _servers_differ(self) -> Self:
        if len({self.url, *self.redundant_urls}) <= len(self.redundant_urls):
            raise ValueError("url and redundant_urls name a server twice")
        return self

    @model_validator(mode="after")
    def _certificates_are_used(self) -> Self:
        if self.security == "None" and (self.certificate or self.trust_list):
            raise ValueError('certificate and trust_list have no effect without security = "Basic256Sha256"')
        return self


class MqttSettings(_Certified):
    kind: Literal["mqtt", "sparkplug"]
    version: Literal["auto", "3.1.1", "5"] = "auto"
    ca_file: RelativePath | None = None
    client_id: str | None = Field(None, min_length=1, max_length=200)
    session_expiry: Annotated[Duration, Field(lt=2**32)] = 7 * 86_400.0
    topics: tuple[str, ...] = ()
    """Filters to subscribe to in place of the tags' own topics that they cover."""
    good_quality: tuple[str | float | bool, ...] | None = None
    request_rebirth: bool = False
    reorder_timeout: Annotated[Delay, Field(le=60)] = 2.0
    """How long a Sparkplug message that is out of turn waits for those before it."""
    timestamp: Timestamp = "source"

    @property
    def uses_tls(self) -> bool:
        return urlsplit(self.url).scheme in ("mqtts", "wss")

    @property
    def uses_websocket(self) -> bool:
        return urlsplit(self.url).scheme in ("ws", "wss")

    @field_validator("url")
    @classmethod
    def _url(cls, url: str) -> str:
        return checked_broker_url(url)

    @field_validator("version", mode="before")
    @classmethod
    def _version_as_text(cls, version: object) -> object:
        return "5" if version in (5, "5.0") else version

    @field_validator("topics")
    @classmethod
    def _filters(cls, topics: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(map(checked_topic_filter, topics))

    @model_validator(mode="after")
    def _keys_are_used(self) -> Self:
        if not self.uses_tls and (self.ca_file or self.certificate):
            raise ValueError("ca_file and certificate have no effect unless the url begins with mqtts:// or wss://")
        if self.kind == "mqtt" and self.request_rebirth:
            raise ValueError('request_rebirth belongs to kind = "sparkplug"')
        if self.kind == "mqtt" and "reorder_timeout" in self.model_fields_set:
            raise ValueError('reorder_timeout belongs to kind = "sparkplug"')
        if self.kind == "mqtt" and self.timestamp == "server":
            raise ValueError('an MQTT broker stamps nothing, so timestamp is "source" or "receipt"')
        if self.kind == "sparkplug" and (self.topics or self.good_quality):
            raise ValueError('topics and good_quality belong to kind = "mqtt"')
        return self


SourceSettings = Annotated[OpcUaSettings | MqttSettings, Field(discriminator="kind")]


class InfluxSettings(Connection):
    bucket: str = Field(min_length=1)
    org: str | None = None
    token_env: VariableName | None = None
    token_file: RelativePath | None = None
    ca_file: RelativePath | None = None
    create_database: bool = True
    outbox_megabytes: float = Field(1000.0, gt=0)

    @property
    def token(self) -> Secret | None:
        return secret_from("token", self.token_env, self.token_file)

    @field_validator("url")
    @classmethod
    def _url(cls, url: str) -> str:
        url = checked_url(url, ["http", "https"])
        if urlsplit(url).query or urlsplit(url).fragment:
            raise ValueError("takes no query; the bucket and the credentials have keys of their own")
        return url.rstrip("/")

    @model_validator(mode="after")
    def _one_identity(self) -> Self:
        if self.token and self.username:
            raise ValueError("give a token or a username, not both")
        return self


BROKER_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}


def checked_broker_url(url: str) -> str:
    url = checked_url(url, list(BROKER_PORTS))
    parts = urlsplit(url)
    if parts.scheme in ("ws", "wss"):
        if parts.query or parts.fragment:
            raise ValueError("takes a host, a port and a path only; the credentials have keys of their own")
    elif parts.path.strip("/") or parts.query:
        raise ValueError("takes a host and a port only; a topic goes in the tag's address")
    return url


def checked_topic_filter(topic: str) -> str:
    """An MQTT topic, with or without wildcards; ValueError for one that a broker would hang up on."""
    if not topic or len(topic) > 1000 or not topic.isprintable():
        raise ValueError("a topic is 1 to 1000 printable characters")
    levels = topic.split("/")
    if "#" in levels[:-1] or any(len(level) > 1 and ("+" in level or "#" in level) for level in levels):
        raise ValueError(f'"{topic}" is not a topic: + stands for one whole level, and # for all the last ones')
    return topic
