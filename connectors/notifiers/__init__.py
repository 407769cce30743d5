"""Notifiers: the ways that an alert reaches a recipient. Each is a module here, with `create(settings)`."""

from collections.abc import Sequence
from importlib import import_module
from typing import Protocol, runtime_checkable

from episcan.config import notifiers as config
from episcan.connectors.messages.alerts import Alert


class DeliveryError(Exception):
    """The recipient may not have the message. The text is logged and shown, so it must hold no secret.

    `retry_after` is the seconds that the recipient asked to be left alone.
    """

    def __init__(self, text: str, retry_after: float | None = None) -> None:
        super().__init__(text)
        self.retry_after = retry_after


class Notifier(Protocol):
    """One recipient. Each call ends within the settings' `timeout`, and raises `DeliveryError` if it fails."""

    def send(self, alert: Alert) -> None:
        """Return once the recipient has the alert."""

    def check(self) -> str:
        """Try the connection, send no alert, and say what was found."""


@runtime_checkable
class Group(Protocol):
    """A notifier with several members, any of which can fail alone."""

    def members(self) -> dict[str, Notifier]:
        """A notifier for each, by a name that lasts."""


@runtime_checkable
class Forgetful(Protocol):
    """A notifier whose recipient must be told again, every `interval` seconds, which signals are still open."""

    interval: float

    def remind(self, alerts: Sequence[Alert]) -> None:
        """Send the latest alert of each open signal."""


def create(settings: config.Notifier) -> Notifier:
    """The notifier that a table of the settings describes. It connects to nothing yet."""
    notifier: Notifier = import_module(f"{__name__}.{settings.type}").create(settings)
    return notifier
