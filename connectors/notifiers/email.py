"""Alerts and notices as email, over SMTP."""

import re
import ssl
from collections.abc import Awaitable, Callable
from contextlib import suppress
from email.errors import HeaderParseError
from email.headerregistry import Address
from email.utils import getaddresses
from typing import Annotated, Literal, Self

import aiosmtplib
from pydantic import AfterValidator, Field, SecretStr, field_validator, model_validator

from episcan.config import notifiers as config
from episcan.config.connections import is_loopback, split_address
from episcan.config.section import ONE_OR_MORE, Seconds
from episcan.connectors.messages.alerts import Alert
from episcan.connectors.messages.notices import Notice
from episcan.connectors.notifiers import DeliveryError, Notifier
from episcan.connectors.notifiers._letter import letter
from episcan.connectors.notifiers._network import within

_QUIT_SECONDS = 1  # the mail is taken by then, so a slow goodbye must not turn into a failure
_REFUSED: dict[type[Exception], str] = {
    aiosmtplib.SMTPAuthenticationError: "the username or password",
    aiosmtplib.SMTPSenderRefused: "the sender",
    aiosmtplib.SMTPDataError: "the message",
}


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


class _Email:
    def __init__(self, settings: Settings, addresses: list[str], tls: ssl.SSLContext) -> None:
        self._settings, self._addresses, self._tls = settings, addresses, tls

    def members(self) -> dict[str, Notifier]:
        return {address: _Email(self._settings, [address], self._tls) for address in self._addresses}

    def send(self, message: Alert | Notice) -> None:
        settings = self._settings
        mail = letter(message, mailbox(settings.sender), [*map(mailbox, settings.to)], settings.instructions)

        async def post(smtp: aiosmtplib.SMTP) -> None:
            await self._address(smtp)
            await smtp.data(mail)

        self._session(post)

    def check(self) -> str:
        self._session(self._address)
        return f"{self._settings.server} accepts the sender and each address"

    async def _address(self, smtp: aiosmtplib.SMTP) -> None:
        await smtp.mail(mailbox(self._settings.sender).addr_spec)
        refused = []
        for address in self._addresses:
            try:
                await smtp.rcpt(address)
            except aiosmtplib.SMTPRecipientRefused as error:
                refused.append(f"{address} ({_code(error)})")
        if refused:
            raise DeliveryError(f"the mail server refused {', '.join(refused)}")

    def _session(self, work: Callable[[aiosmtplib.SMTP], Awaitable[None]]) -> None:
        settings = self._settings
        host, port = split_address(settings.server)

        async def exchange() -> None:
            smtp = aiosmtplib.SMTP(
                hostname=host,
                port=port,
                use_tls=settings.security == "tls",
                start_tls=False,
                tls_context=self._tls,
                timeout=None,
            )
            try:
                await smtp.connect()
                await self._enter(smtp)
                await work(smtp)
                with suppress(aiosmtplib.SMTPException):
                    await smtp.quit(timeout=_QUIT_SECONDS)
            except aiosmtplib.SMTPResponseException as error:
                refused = _REFUSED.get(type(error), "the session")
                raise DeliveryError(f"the mail server refused {refused} ({_code(error)})") from None
            finally:
                smtp.close()

        within(settings.timeout, exchange)

    async def _enter(self, smtp: aiosmtplib.SMTP) -> None:
        """Encrypt and log in, as far as the settings ask. There is no falling back to less."""
        settings = self._settings
        if settings.security == "starttls":
            await smtp.ehlo()
            if not smtp.supports_extension("starttls"):
                raise DeliveryError('the mail server offers no STARTTLS; check its port, or set security = "none"')
            await smtp.starttls()
        if settings.username is not None and settings.password is not None:
            await smtp.ehlo()
            if not smtp.supported_auth_methods:
                raise DeliveryError("the mail server offers no login by PLAIN, LOGIN or CRAM-MD5")
            await smtp.login(settings.username, settings.password.get_secret_value())


def _code(error: aiosmtplib.SMTPResponseException) -> str:
    """`550 5.1.1`. The server's own words are left out, as some repeat the credentials that they were sent."""
    enhanced = re.match(r"[245]\.\d{1,3}\.\d{1,3}\b", error.message)
    return f"{error.code} {enhanced[0]}" if enhanced else str(error.code)


def create(settings: Settings) -> Notifier:
    """Each address is a member, with a delivery of its own."""
    addresses = list(dict.fromkeys(mailbox(each).addr_spec for each in settings.to))
    return _Email(settings, addresses, ssl.create_default_context(cafile=settings.ca_file))
