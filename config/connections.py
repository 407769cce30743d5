"""Settings of the store, Kafka, HTTP and Dask."""

import re
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    Field,
    SecretStr,
    StringConstraints,
    ValidationInfo,
    field_validator,
    model_validator,
)

from episcan.config.section import ONE_OR_MORE, Count, File, Seconds, Section, beside_settings

SHORTEST_TOKEN = 16

Topic = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9._-]{1,249}$")]


def split_address(address: str) -> tuple[str, int]:
    """The host and port of `host:port` or `[::1]:port`."""
    try:
        parts = urlsplit(f"//{address}")
        if parts.hostname and parts.port is not None and parts.netloc == address and "@" not in address:
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise ValueError(f'"{address}" must be host:port, such as "127.0.0.1:8080"')


def is_loopback(host: str) -> bool:
    """Whether a name or address reaches only this machine."""
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Store(Section):
    """`[store]`."""

    #: A SQLite file, or `postgresql://USER:${PASSWORD}@HOST,HOST/DATABASE` with the `postgres` extra.
    url: SecretStr = Field(SecretStr("sqlite:///episcan.db"), validate_default=True)
    retention_days: Count = 730  #: How long unused counts, ended signals and rejected messages stay.
    rejected_rows: Count = 100_000  #: The most rejected messages kept.
    lease_seconds: Annotated[Seconds, Field(ge=1)] = 15  #: How long a dead instance keeps its analyses.

    @field_validator("url")
    @classmethod
    def _locate(cls, url: SecretStr, info: ValidationInfo) -> SecretStr:
        scheme, _, rest = url.get_secret_value().partition("://")
        if scheme in ("postgresql", "postgres", "postgresql+psycopg"):
            return SecretStr(f"postgresql+psycopg://{rest}")
        if scheme != "sqlite" or not rest.startswith("/") or rest in ("/", "/:memory:"):
            raise ValueError("must be sqlite:///FILE or postgresql+psycopg://USER:PASSWORD@HOST/DATABASE")
        return SecretStr(f"sqlite:///{beside_settings(Path(rest[1:]), info).absolute()}")


class Kafka(Section):
    """`[kafka]`. The keys from `security_protocol` to Kerberos's go to kafka-python under the same names."""

    bootstrap_servers: Annotated[list[str], ONE_OR_MORE, Field(min_length=1)]  #: The brokers, as `host:port`.
    counts_topic: Topic = "episcan.counts"  #: Where reports are read.
    alerts_topic: Topic = "episcan.alerts"  #: Where alerts go.
    rejected_topic: Topic = "episcan.rejected"  #: Where rejected messages go.
    notices_topic: Topic | None = None  #: Where feed notices go, such as `episcan.notices`. None when left out.
    group_id: Annotated[str, Field(min_length=1)] = "episcan"  #: The consumer group. Each store needs its own.
    session_timeout_ms: Count | None = None  #: How long a dead instance keeps its partitions. 15000 when left out.
    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"  #: How to connect.
    ssl_cafile: File | None = None  #: The certificates to trust.
    ssl_certfile: File | None = None  #: The client's certificate.
    ssl_keyfile: File | None = None  #: The client's private key.
    ssl_crlfile: File | None = None  #: The revoked certificates.
    ssl_password: SecretStr | None = None  #: The private key's password.
    ssl_ciphers: str | None = None  #: An OpenSSL cipher list.
    ssl_check_hostname: bool | None = None  #: Whether to verify the broker's name. True when left out.
    #: How to log in. AWS_MSK_IAM needs the `aws` extra.
    sasl_mechanism: (
        Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "GSSAPI", "OAUTHBEARER", "AWS_MSK_IAM"] | None
    ) = None
    sasl_plain_username: str | None = None  #: The login for PLAIN and SCRAM.
    sasl_plain_password: SecretStr | None = None  #: That login's password.
    sasl_kerberos_service_name: str | None = None  #: The service for GSSAPI, which needs the `gssapi` package.
    sasl_kerberos_domain_name: str | None = None  #: The domain for GSSAPI.
    sasl_oauth_token_url: str | None = None  #: Where OAUTHBEARER gets its tokens.
    sasl_oauth_client_id: str | None = None  #: The login there.
    sasl_oauth_client_secret: SecretStr | None = None  #: That login's secret.
    sasl_oauth_scope: str | None = None  #: The scopes to ask for, between spaces.
    sasl_oauth_audience: str | None = None  #: The audience to ask for.
    sasl_oauth_token_file: File | None = None  #: Or a file that holds the token, read at each login.
    sasl_oauth_extensions: dict[str, str] = {}  #: Sent to the broker with the token.

    @model_validator(mode="after")
    def _agree(self) -> Self:
        for server in self.bootstrap_servers:
            split_address(server)
        if len({self.counts_topic, self.alerts_topic, self.rejected_topic}) < 3:
            raise ValueError("needs three different topics, or the service would read its own output")
        if self.notices_topic in (self.counts_topic, self.alerts_topic, self.rejected_topic):
            raise ValueError(f'has notices_topic "{self.notices_topic}", which is in use; notices need their own topic')
        for prefix in ("ssl", "sasl"):
            given = [key for key in sorted(self.model_fields_set) if key.startswith(prefix)]
            if given and prefix.upper() not in self.security_protocol:
                raise ValueError(f'has {given[0]}, which security_protocol "{self.security_protocol}" does not use')
        if "SASL" in self.security_protocol and self.sasl_mechanism is None:
            raise ValueError(f'needs sasl_mechanism with security_protocol "{self.security_protocol}"')
        self._check_login()
        for key, value in self:
            if isinstance(value, Path) and not value.is_file():
                raise ValueError(f"has {key} {value}, which does not exist")
        return self

    def _check_login(self) -> None:
        mechanism = self.sasl_mechanism
        own = {"OAUTHBEARER": ("sasl_oauth_",), "AWS_MSK_IAM": ()}.get(
            mechanism or "", ("sasl_plain_", "sasl_kerberos_")
        )
        for key in sorted(self.model_fields_set - {"sasl_mechanism"}):
            if key.startswith("sasl_") and not key.startswith(own):
                raise ValueError(f'has {key}, which sasl_mechanism "{mechanism}" does not use')
        if mechanism == "OAUTHBEARER":
            self._check_oauth()
        elif mechanism == "AWS_MSK_IAM":
            if self.security_protocol != "SASL_SSL":
                raise ValueError('needs security_protocol "SASL_SSL" for AWS_MSK_IAM')
        elif mechanism not in (None, "GSSAPI") and not (self.sasl_plain_username and self.sasl_plain_password):
            raise ValueError(f"needs sasl_plain_username and sasl_plain_password for {mechanism}")

    def _check_oauth(self) -> None:
        for key, value in self.sasl_oauth_extensions.items():  # RFC 7628, section 3.1
            if key == "auth" or not (key.isascii() and key.isalpha() and value.isascii() and value.isprintable()):
                raise ValueError(f'has the extension "{key}"; it needs a name of letters, not "auth", and ASCII text')
        if self.sasl_oauth_token_file:
            others = self.model_fields_set - {"sasl_oauth_token_file", "sasl_oauth_extensions"}
            if given := sorted(key for key in others if key.startswith("sasl_oauth_")):
                raise ValueError(f"has both sasl_oauth_token_file and {given[0]}; a token comes from a file or a URL")
        elif not (self.sasl_oauth_token_url and self.sasl_oauth_client_id and self.sasl_oauth_client_secret):
            raise ValueError(
                "needs sasl_oauth_token_url, sasl_oauth_client_id and sasl_oauth_client_secret for OAUTHBEARER, "
                "or else sasl_oauth_token_file"
            )
        elif not re.fullmatch(r"https?://([\w.-]+|\[[0-9A-Fa-f:.]+\])(:\d{1,5})?([/?]\S*)?", self.sasl_oauth_token_url):
            raise ValueError("needs a sasl_oauth_token_url such as https://HOST/PATH, with no login in it")

    def client_options(self) -> dict[str, Any]:
        """The keys that kafka-python takes as they are."""
        options: dict[str, Any] = {"bootstrap_servers": self.bootstrap_servers, "client_id": "episcan"}
        for key, value in self:
            if key.startswith(("security_", "ssl_", "sasl_")) and "_oauth_" not in key and value is not None:
                plain = value.get_secret_value() if isinstance(value, SecretStr) else value
                options[key] = str(plain) if isinstance(plain, Path) else plain
        return options


class Http(Section):
    """`[http]`. A list of tokens lets one replace another with no gap."""

    listen: str = "127.0.0.1:8080"  #: Any address but loopback needs both tokens, or `allow_anonymous`.
    #: The address that people use. Alerts then link to their signal's page.
    public_url: Annotated[str, StringConstraints(pattern=r"^https?://[^\s/]+/?$")] | None = None
    read_token: Annotated[list[SecretStr], ONE_OR_MORE] = []  #: Lets its holder read. 16 characters or more.
    write_token: Annotated[list[SecretStr], ONE_OR_MORE] = []  #: Lets its holder read and write.
    allow_anonymous: bool = False  #: Let anyone who reaches the port read and write.

    @model_validator(mode="after")
    def _guard(self) -> Self:
        if bool(self.read_token) != bool(self.write_token):
            raise ValueError("needs both read_token and write_token, or neither")
        if set(self.read_token) & set(self.write_token):
            raise ValueError("has a read_token that is also a write_token; readers could then change the data")
        for token in self.read_token + self.write_token:
            text = token.get_secret_value()
            if len(text) < SHORTEST_TOKEN or not (text.isascii() and text.isprintable()) or " " in text:
                raise ValueError(f"needs tokens of {SHORTEST_TOKEN} or more ASCII characters, with no spaces")
        if self.write_token and self.allow_anonymous:
            raise ValueError("has both tokens and allow_anonymous; choose one")
        if not (is_loopback(self.address[0]) or self.write_token or self.allow_anonymous):
            raise ValueError(
                f"listens on {self.listen}, which other machines can reach; "
                "set read_token and write_token, or allow_anonymous = true"
            )
        return self

    @property
    def address(self) -> tuple[str, int]:
        """The host and port to listen on."""
        return split_address(self.listen)

    @property
    def local_url(self) -> str:
        """Where a program on this machine reaches the service."""
        host, port = self.address
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


class Dask(Section):
    """`[dask]`."""

    scheduler: str  #: The address of a Dask cluster that runs the replicates.
