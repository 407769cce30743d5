"""Settings for messages that pipelines send: where a stream's fields are, and the schema registry."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, SecretStr, StringConstraints, field_validator, model_validator

from episcan.config.section import ONE_OR_MORE, File, Seconds, Section, WebAddress

KAFKA_KEY = "@key"
"""As `fields.id`, the whole key of the Kafka message."""

Column = Annotated[str, StringConstraints(min_length=1, max_length=256)]
"""A message's own name for a field. Dots lead into nested ones."""


def _listed(value: Any) -> Any:
    values = value if isinstance(value, list) else [value]
    if not all(isinstance(each, str | int) for each in values):
        raise ValueError("must be text, a whole number, true or false, or a list of those; quote a name with a dot")
    return values


class Fields(Section):
    """`streams.NAME.fields`: for each field of a report, the column that holds it."""

    area: Column | None = None  #: The area.
    date: Column | None = None  #: The date.
    count: Column | None = None  #: The cases.
    controls: Column | None = None  #: The controls.
    expected: Column | None = None  #: The baseline.
    id: Annotated[tuple[Column, ...], ONE_OR_MORE] = ()  #: The primary key: a column, several, or `@key`.
    revision: Column | None = None  #: The revision.
    replaces: Column | None = None  #: The id that it supersedes.
    mode: Column | None = None  #: `add` or `total`.
    source: Column | None = None  #: The sender.
    reported: Column | None = None  #: When it became known.
    lat: Column | None = None  #: The latitude.
    lon: Column | None = None  #: The longitude.
    strata: dict[str, Column] = {}  #: A column for each stratum.

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if (self.lat is None) != (self.lon is None):
            raise ValueError("needs both lat and lon, or neither")
        if KAFKA_KEY in self.id and len(self.id) > 1:
            raise ValueError(f'has "{KAFKA_KEY}" in a list; as the id it stands alone')
        return self


Wanted = Annotated[tuple[str | bool | int, ...], BeforeValidator(_listed), Field(min_length=1)]


class SchemaRegistry(Section):
    """`[schema_registry]`: where the schemas of Avro messages are."""

    url: WebAddress  #: Its address, such as `https://registry.example.org:8081`.
    username: str | None = None  #: The login for basic authentication.
    password: SecretStr | None = None  #: That login's password.
    token: SecretStr | None = None  #: A bearer token, in place of a login.
    ca_file: File | None = None  #: The certificates to trust.
    timeout: Annotated[Seconds, Field(gt=0)] = 5  #: The seconds to wait for an answer.

    @field_validator("url")
    @classmethod
    def _one_address(cls, url: SecretStr) -> SecretStr:
        if set(url.get_secret_value()) & set(",?#"):
            raise ValueError("must be one address, as http://HOST:PORT or https://HOST:PORT")
        return url

    @model_validator(mode="after")
    def _one_login(self) -> Self:
        if (self.username is None) != (self.password is None):
            raise ValueError("needs both username and password, or neither")
        if self.token is not None:
            token = self.token.get_secret_value()
            if self.username is not None:
                raise ValueError("has both a username and a token; choose one")
            if not (token and token.isascii() and token.isprintable()) or " " in token:
                raise ValueError("needs a token of ASCII characters, with no spaces")
        if self.ca_file and not self.ca_file.is_file():
            raise ValueError(f"has ca_file {self.ca_file}, which does not exist")
        return self
