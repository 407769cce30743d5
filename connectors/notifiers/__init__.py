"""Notifiers: the ways that an alert or a notice reaches a recipient.

A notifier is the module of its `type` in this package. It has `Settings`, a subclass of `config.Notifier` with its own
keys, and `create(settings) -> Notifier`.
"""

from collections.abc import Sequence
from typing import Literal, Protocol, runtime_checkable

from episcan.config import notifiers as config
from episcan.connectors.messages.alerts import Alert
from episcan.connectors.messages.notices import Notice
from episcan.engine.plugins import Plugins

Blame = Literal["server", "sender", "member", "message", "suspect", "unknown"]
"""What a failure is due to, and so what waits. `suspect` is likely the server, but could be one message."""


class DeliveryError(Exception):
    """The recipient may not have the message. The text is logged and shown, so it must hold no secret.

    `retry_after` is the seconds that the recipient asked to be left alone. A `permanent` refusal will stand until
    someone mends something, so it is tried again seldom.
    """

    def __init__(
        self, text: str, retry_after: float | None = None, *, blame: Blame = "unknown", permanent: bool = False
    ) -> None:
        super().__init__(text)
        self.retry_after, self.blame, self.permanent = retry_after, blame, permanent


class Notifier(Protocol):
    """One recipient. Each call ends within the settings' `timeout`, and raises `DeliveryError` if it fails."""

    def send(self, message: Alert | Notice) -> None:
        """Return once the recipient has it. Both kinds have an `id`, `sequence`, `summary` and `to_json`."""

    def check(self) -> str:
        """Try the connection, send no alert, and say what was found."""


@runtime_checkable
class Group(Protocol):
    """A notifier with several members, any of which can fail alone."""

    def members(self) -> dict[str, Notifier]:
        """A notifier for each, by a name that lasts."""


@runtime_checkable
class Account(Protocol):
    """A notifier that logs in, so that too many tries could lock it out. Its members share one session.

    Attributes:
        account: Who logs in where. It holds no secret.
        credentials: The other settings that decide whether a login works.
        sender: As whom it sends.
    """

    account: str
    credentials: Sequence[object]
    sender: str

    @property
    def logged_in(self) -> bool:
        """Whether a session is open."""

    def log_out(self) -> None:
        """End the session, if one is open."""


@runtime_checkable
class Forgetful(Protocol):
    """A notifier whose recipient must be told again, every `interval` seconds, what is still open."""

    interval: float

    def remind(self, messages: Sequence[Alert | Notice]) -> None:
        """Send the latest alert of each open signal, and the notice of each open fault."""


def kinds() -> Plugins:
    """Each notifier's module, by its `type`."""
    return Plugins(__name__)


def create(settings: config.Notifier) -> Notifier:
    """The notifier that a table of the settings describes. It connects to nothing yet."""
    notifier: Notifier = kinds()[settings.type].create(settings)
    return notifier
