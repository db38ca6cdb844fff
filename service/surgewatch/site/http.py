"""Where the page and the API listen, and who may use them."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from surgewatch.core.display import Display, pascals_in
from surgewatch.core.settings import Duration, RelativePath, Settings
from surgewatch.core.units import conversion, split_pressure_mark
from surgewatch.errors import InputError
from surgewatch.site.secrets import Secret, VariableName, secret_from

Role = Literal["viewer", "operator", "engineer"]

_HOST = r"\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9](?:[A-Za-z0-9._-]*[A-Za-z0-9])?"


class Account(Settings):
    """A person, who signs in with a password, or a script, which sends a token."""

    role: Role = "viewer"
    password_env: VariableName | None = None
    password_file: RelativePath | None = None
    token_env: VariableName | None = None
    token_file: RelativePath | None = None

    @property
    def password(self) -> Secret | None:
        return secret_from("password", self.password_env, self.password_file)

    @property
    def token(self) -> Secret | None:
        return secret_from("token", self.token_env, self.token_file)

    @model_validator(mode="after")
    def _has_a_secret(self) -> Self:
        if (self.password, self.token) == (None, None):
            raise ValueError("needs password_env, password_file, token_env or token_file")
        return self


class HttpSettings(Settings):
    """The `[http]` table."""

    listen: str = "127.0.0.1:8040"
    pressure_unit: str = "bar"
    flow_unit: str = "l/s"
    length_unit: Literal["m", "ft"] = "m"
    users: dict[str, Account] = Field(default_factory=dict)
    hosts: tuple[str, ...] = ()
    """Further names under which the service is reached, such as that of a reverse proxy."""
    certificate_file: RelativePath | None = None
    key_file: RelativePath | None = None
    session_lasts: Annotated[Duration, Field(le=366 * 86_400)] = 12 * 3600.0
    """How long a browser stays signed in after its last request."""

    @field_validator("listen")
    @classmethod
    def _host_and_port(cls, listen: str) -> str:
        match = re.fullmatch(rf"(?:{_HOST}):([0-9]{{1,5}})", listen.strip())
        if not match or int(match[1]) > 65535:
            raise ValueError('should be an address and a port, such as "127.0.0.1:8040" or "[::1]:8040"')
        return match[0]

    @field_validator("pressure_unit", "flow_unit")
    @classmethod
    def _known_unit(cls, unit: str, info: ValidationInfo) -> str:
        try:
            if info.field_name == "flow_unit":
                conversion(unit, "m^3/s")
            else:
                pascals_in(unit)
        except InputError as error:
            raise ValueError(error.cause) from None
        if split_pressure_mark(unit)[1]:
            raise ValueError("pressures are shown as gauge; leave the mark for absolute out")
        return unit

    @field_validator("hosts")
    @classmethod
    def _bare_names(cls, hosts: tuple[str, ...]) -> tuple[str, ...]:
        for host in hosts:
            if not re.fullmatch(_HOST, host):
                raise ValueError(f'"{host}" should be a bare name, such as "surge.example.org", with no scheme or port')
        return tuple(host.lower() for host in hosts)

    @field_validator("users")
    @classmethod
    def _plain_names(cls, users: dict[str, Account]) -> dict[str, Account]:
        if any(not name.strip() or ":" in name or not name.isprintable() for name in users):
            raise ValueError("a user's name cannot be blank or hold a colon or control characters")
        return users

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.certificate_file is None) != (self.key_file is None):
            raise ValueError("certificate_file and key_file go together")
        return self

    @property
    def display(self) -> Display:
        return Display(self.pressure_unit, self.flow_unit, self.length_unit)

    @property
    def pascals_in_unit(self) -> float:
        return pascals_in(self.pressure_unit)

    @property
    def host(self) -> str:
        return self.listen.rpartition(":")[0].strip("[]")

    @property
    def port(self) -> int:
        return int(self.listen.rpartition(":")[2])

    @property
    def url(self) -> str:
        return f"{'https' if self.certificate_file else 'http'}://{self.listen}"
