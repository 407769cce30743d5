"""A recipient that is reached over HTTP: its settings, and one request to it."""

import re
import ssl
import time
from collections.abc import Mapping
from datetime import UTC
from email.utils import parsedate_to_datetime
from importlib.metadata import version
from urllib.parse import urlsplit

import httpx
from pydantic import SecretStr, field_validator

from episcan.config.connections import is_loopback
from episcan.config.notifiers import Notifier
from episcan.config.section import WebAddress
from episcan.connectors.notifiers import Blame, DeliveryError
from episcan.connectors.notifiers._network import within

_OWN_HEADERS = re.compile(r"content-.*|host|transfer-encoding|webhook-.*", re.IGNORECASE)
_BLAMES: dict[int, Blame] = {
    **dict.fromkeys((301, 302, 303, 307, 308, 401, 404, 405, 407, 410, 429, 502, 503), "suspect"),
    **dict.fromkeys((400, 409, 413, 422), "message"),
}


class Endpoint(Notifier):
    """The URL and headers may hold credentials."""

    url: WebAddress  #: Its address. `USER:PASSWORD@` in it becomes basic authentication.
    headers: dict[str, SecretStr] = {}  #: More HTTP headers to send.

    @field_validator("headers")
    @classmethod
    def _sendable(cls, headers: dict[str, SecretStr]) -> dict[str, SecretStr]:
        for name, value in headers.items():
            if not re.fullmatch(r"[A-Za-z0-9_-]+", name) or _OWN_HEADERS.fullmatch(name):
                raise ValueError(f'cannot set a header named "{name}"')
            if not re.fullmatch(r"[!-~]+( +[!-~]+)*", value.get_secret_value()):
                raise ValueError(f"needs one line of ASCII text for {name}, with no space at either end")
        return headers


class Client:
    """Follows no redirect, which would hand case counts to a host that nobody chose, and reads no answer's body."""

    def __init__(self, settings: Endpoint, url: str) -> None:
        self._url, self._timeout = url, settings.timeout
        self._tls = ssl.create_default_context(cafile=settings.ca_file)
        self._may_proxy = not is_loopback(urlsplit(url).hostname or "")
        self._headers = httpx.Headers({"User-Agent": f"episcan/{version('episcan')}"})
        self._headers.update({name: value.get_secret_value() for name, value in settings.headers.items()})

    def ask(self, method: str, body: bytes | None = None, headers: Mapping[str, str] | None = None) -> httpx.Response:
        """The answer's status and headers, whatever they are."""

        async def exchange() -> httpx.Response:
            async with (
                httpx.AsyncClient(
                    verify=self._tls, timeout=None, trust_env=self._may_proxy, headers=self._headers
                ) as client,
                client.stream(method, self._url, content=body, headers=headers) as response,
            ):
                return response

        return within(self._timeout, exchange)

    def post(self, body: bytes, headers: Mapping[str, str] | None = None) -> None:
        """Send JSON, and return only if it was taken."""
        response = self.ask("POST", body, {"Content-Type": "application/json", **(headers or {})})
        if not response.is_success:
            advice = "; redirects are not followed, so set url to the final address" if response.is_redirect else ""
            asked, blame = retry_after(response.headers, time.time()), _BLAMES.get(response.status_code, "unknown")
            raise DeliveryError(f"it answered {status(response)}{advice}", asked, blame=blame)


def status(response: httpx.Response) -> str:
    """`503 Service Unavailable`, in the standard's words and not the recipient's."""
    return f"{response.status_code} {httpx.codes.get_reason_phrase(response.status_code)}".strip()


def retry_after(headers: Mapping[str, str], now: float) -> float | None:
    """The seconds that `Retry-After` asks for. A date is measured on the recipient's own clock, if it gives that."""
    asked = headers.get("Retry-After", "").strip()
    if asked.isascii() and asked.isdigit():
        return float(asked)
    if (until := _moment(asked)) is None:
        return None
    return max(until - (_moment(headers.get("Date", "")) or now), 0.0)


def _moment(text: str) -> float | None:
    try:
        moment = parsedate_to_datetime(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None
