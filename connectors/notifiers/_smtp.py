"""A session with a mail server, and what each of its refusals means by RFC 5321 and RFC 4954."""

import asyncio
import re
import ssl
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import aiosmtplib

from episcan.connectors.notifiers import Blame, DeliveryError
from episcan.connectors.notifiers._network import within

_QUIT_SECONDS = 1  # the mail is taken by then, so a slow goodbye must not turn into a failure
_MECHANISMS = ("plain", "login", "cram-md5")
_CLOSING = 421  # may answer any command, and is never about that command
_OF_THE_LOGIN = (530, 534, 535, 538)
_REFUSED: dict[type[Exception], tuple[str, Blame]] = {
    aiosmtplib.SMTPAuthenticationError: ("the username or password", "server"),
    aiosmtplib.SMTPSenderRefused: ("the sender", "sender"),
    aiosmtplib.SMTPDataError: ("the message", "unknown"),
}


@dataclass(frozen=True)
class Server:
    """Where to connect, and as whom. `login` is a username and a password."""

    host: str
    port: int
    security: str
    tls: ssl.SSLContext
    timeout: float
    login: tuple[str, str] | None = field(repr=False)


class Session:
    """Logs in when first used, and stays open until `close`, so that many mails cost one login.

    Each mechanism that is tried counts against the account. So a session tries one, and after a refusal the next
    session tries another. With `thorough`, it tries them all.
    """

    def __init__(self, server: Server, *, thorough: bool = False) -> None:
        self._server, self._thorough = server, thorough
        self._loop: asyncio.AbstractEventLoop | None = None
        self._smtp: aiosmtplib.SMTP | None = None
        self._refused_logins = 0

    @property
    def open(self) -> bool:
        """Whether the next mail needs no login, as far as is known."""
        return self._smtp is not None

    def post(self, sender: str, addresses: Sequence[str], mail: bytes | None) -> None:
        """Send a mail. With None, only ask whether the server accepts the sender and the addresses."""
        begun = False

        async def exchange() -> None:
            nonlocal begun
            try:
                smtp = await self._begin(sender)
                begun = True
                await _address(smtp, addresses)
                if mail is not None:
                    await smtp.data(mail)
            except aiosmtplib.SMTPResponseException as error:
                raise _refusal(error) from None

        self._loop = self._loop or asyncio.new_event_loop()
        try:
            within(self._server.timeout, exchange, self._loop)
        except DeliveryError as error:
            if not isinstance(error, _RefusalError):
                error.blame = "suspect" if begun else "server"
            if error.blame not in ("member", "unknown"):
                self._drop()
                self.close()
            raise

    def close(self) -> None:
        """Say goodbye, if there is a connection."""
        if (loop := self._loop) is None:
            return
        if smtp := self._smtp:
            with suppress(DeliveryError):
                within(_QUIT_SECONDS, smtp.quit, loop)
        self._drop()
        self._loop = None
        loop.run_until_complete(asyncio.sleep(0))  # in which the socket is closed
        loop.close()

    def _drop(self) -> None:
        if smtp := self._smtp:
            if isinstance(smtp.transport, asyncio.WriteTransport):
                smtp.transport.abort()  # closing TLS in good order would wait for the server
            smtp.close()
        self._smtp = None

    async def _begin(self, sender: str) -> aiosmtplib.SMTP:
        if smtp := self._smtp:
            with suppress(aiosmtplib.SMTPException):  # a server may limit a session's mails, errors or idle time
                await smtp.rset()
                await smtp.mail(sender)
                return smtp
            self._drop()
        server = self._server
        self._smtp = smtp = aiosmtplib.SMTP(
            hostname=server.host,
            port=server.port,
            use_tls=server.security == "tls",
            start_tls=False,
            tls_context=server.tls,
            timeout=None,
        )
        await smtp.connect()
        if server.security == "starttls":  # there is no falling back to less
            await smtp.ehlo()
            if not smtp.supports_extension("starttls"):
                raise _lacking('STARTTLS; check its port, or set security = "none"')
            await smtp.starttls()
        if server.login:
            await self._log_in(smtp, *server.login)
        await smtp.mail(sender)
        return smtp

    async def _log_in(self, smtp: aiosmtplib.SMTP, username: str, password: str) -> None:
        await smtp.ehlo()
        offered = [each for each in _MECHANISMS if each in smtp.supported_auth_methods]
        if not offered:
            raise _lacking("login by PLAIN, LOGIN or CRAM-MD5")
        if not self._thorough:
            smtp.server_auth_methods = [offered[self._refused_logins % len(offered)]]
        try:
            await smtp.login(username, password)
        except aiosmtplib.SMTPAuthenticationError:
            self._refused_logins += 1
            raise


class _RefusalError(DeliveryError):
    """The server answered, so the blame is known."""


async def _address(smtp: aiosmtplib.SMTP, addresses: Sequence[str]) -> None:
    refused = {}
    for address in addresses:
        try:
            await smtp.rcpt(address)
        except aiosmtplib.SMTPRecipientRefused as error:
            if error.code in (_CLOSING, *_OF_THE_LOGIN):
                raise
            refused[address] = error
    if refused:
        named = ", ".join(f"{address} ({_code(error)})" for address, error in refused.items())
        permanent = all(map(_permanent, refused.values()))
        raise _RefusalError(f"the mail server refused {named}", blame="member", permanent=permanent)


def _refusal(error: aiosmtplib.SMTPResponseException) -> DeliveryError:
    what, blame = _REFUSED.get(type(error), ("the session", "server"))
    if error.code == _CLOSING or not 400 <= error.code < 600:
        what, blame = "the session", "server"
    elif error.code in _OF_THE_LOGIN and blame != "server":
        what, blame = "mail without a valid login", "server"
    elif isinstance(error, aiosmtplib.SMTPAuthenticationError) and not _permanent(error):
        what = "the login for now"  # which says nothing of the password
    return _RefusalError(f"the mail server refused {what} ({_code(error)})", blame=blame, permanent=_permanent(error))


def _lacking(what: str) -> DeliveryError:
    return _RefusalError(f"the mail server offers no {what}", blame="server", permanent=True)


def _permanent(error: aiosmtplib.SMTPResponseException) -> bool:
    return 500 <= error.code < 600


def _code(error: aiosmtplib.SMTPResponseException) -> str:
    """`550 5.1.1`. The server's own words are left out, as some repeat the credentials that they were sent."""
    enhanced = re.match(r"[245]\.\d{1,3}\.\d{1,3}\b", error.message)
    return f"{error.code} {enhanced[0]}" if enhanced else str(error.code)
