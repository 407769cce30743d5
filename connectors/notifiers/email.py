"""Alerts and notices as email, over SMTP."""

import ssl
from contextlib import closing
from email.errors import HeaderParseError
from email.headerregistry import Address
from email.utils import getaddresses
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, SecretStr, field_validator, model_validator

from episcan.config import notifiers as config
from episcan.config.connections import is_loopback, split_address
from episcan.config.section import ONE_OR_MORE, Seconds
from episcan.connectors.messages.alerts import Alert
from episcan.connectors.messages.notices import Notice
from episcan.connectors.notifiers import Notifier
from episcan.connectors.notifiers._letter import letter
from episcan.connectors.notifiers._smtp import Server, Session


def mailbox(text: str) -> Address:
    """Read `duty@health.example` or `Duty officer <duty@health.example>`."""
    found = getaddresses([text])
    if text.isprintable() and len(found) == 1 and found[0][1].isascii() and found[0][1] in text:
        try:
            return Address(found[0][0], addr_spec=found[0][1])
        except (ValueError, IndexError, HeaderParseError):
            pass
    raise ValueError(f'has {text!r}, which is not one email address in ASCII; write several as ["a@x.org", "b@x.org"]')


Mailbox = Annotated[str, AfterValidator(lambda text: str(mailbox(text)))]


class Settings(config.Notifier):
    """`type = "email"`."""

    server: str  #: The mail server, as `host:port`.
    security: Literal["starttls", "tls", "none"] = "starttls"  #: It never falls back to less.
    username: str | None = None  #: A login by PLAIN, LOGIN or CRAM-MD5. There is no OAuth.
    password: SecretStr | None = None  #: It needs TLS, except on loopback.
    sender: Mailbox  #: The address that mails come from, and bounces go to.
    to: Annotated[list[Mailbox], ONE_OR_MORE, Field(min_length=1, max_length=100)]  #: Up to 100 addresses.
    instructions: Annotated[str, Field(max_length=4000)] = ""  #: Your own text, shown under "What to do".
    timeout: Annotated[Seconds, Field(gt=0, le=600)] = 60  #: Longer, as mail servers are slow on purpose.

    @field_validator("server")
    @classmethod
    def _host_and_port(cls, server: str) -> str:
        try:
            split_address(server)
        except ValueError:
            raise ValueError('must be host:port, such as "mail.example.org:587"') from None
        return server

    @model_validator(mode="after")
    def _agree(self) -> Self:
        host, port = split_address(self.server)
        if (self.username is None) != (self.password is None):
            raise ValueError("needs both username and password, or neither")
        if self.password and self.security == "none" and not is_loopback(host):
            raise ValueError('would send its password in the clear; use security "starttls" or "tls"')
        if port == 465 and "security" not in self.model_fields_set:
            raise ValueError('has port 465, which speaks TLS from the start; set security = "tls"')
        return self


class _Address:
    """A member. Its mail goes by the session that all share."""

    def __init__(self, settings: Settings, addresses: list[str], session: Session) -> None:
        self._settings, self._addresses, self._session = settings, addresses, session
        self.sender = mailbox(settings.sender).addr_spec

    def send(self, message: Alert | Notice) -> None:
        settings = self._settings
        mail = letter(message, mailbox(settings.sender), [*map(mailbox, settings.to)], settings.instructions)
        self._session.post(self.sender, self._addresses, mail)

    def check(self) -> str:
        with closing(Session(_server(self._settings), thorough=True)) as session:
            session.post(self.sender, self._addresses, None)
        return f"{self._settings.server} accepts the sender and each address"


class _Email(_Address):
    """Each address is a member, with a delivery of its own."""

    def __init__(self, settings: Settings) -> None:
        server = _server(settings)
        addresses = list(dict.fromkeys(mailbox(each).addr_spec for each in settings.to))
        super().__init__(settings, addresses, Session(server))
        self.account = f"{settings.username or ''}@{server.host}:{server.port}".lower()
        self.credentials = (server.login, server.security, settings.ca_file and settings.ca_file.read_bytes())

    def members(self) -> dict[str, Notifier]:
        return {address: _Address(self._settings, [address], self._session) for address in self._addresses}

    def send(self, message: Alert | Notice) -> None:
        with closing(self._session):
            super().send(message)

    @property
    def logged_in(self) -> bool:
        return self._session.open

    def log_out(self) -> None:
        self._session.close()


def _server(settings: Settings) -> Server:
    username, password = settings.username, settings.password
    login = None if username is None or password is None else (username, password.get_secret_value())
    tls = ssl.create_default_context(cafile=settings.ca_file)
    return Server(*split_address(settings.server), settings.security, tls, settings.timeout, login)


create = _Email
