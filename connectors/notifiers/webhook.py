"""Alerts and notices as HTTP POSTs, signed as the Standard Webhooks specification describes."""

import base64
import hmac
import time
from typing import Annotated

from pydantic import Field, SecretStr, field_validator

from episcan.config.connections import SHORTEST_TOKEN
from episcan.config.section import ONE_OR_MORE
from episcan.connectors.messages.alerts import Alert
from episcan.connectors.messages.notices import Notice
from episcan.connectors.notifiers._http import Client, Endpoint, status


def _signing_key(secret: SecretStr) -> bytes:
    """The bytes that a secret stands for: base64 after `whsec_`, and otherwise the text itself."""
    text = secret.get_secret_value()
    if not text.startswith("whsec_"):
        return text.encode()
    digits = text.removeprefix("whsec_").rstrip("=")
    try:
        return base64.b64decode(digits + "=" * (-len(digits) % 4), validate=True)
    except ValueError:
        raise ValueError("starts with whsec_, so the rest must be base64") from None


class Settings(Endpoint):
    """`type = "webhook"`. A list of secrets lets one replace another with no gap."""

    secret: Annotated[list[SecretStr], ONE_OR_MORE, Field(min_length=1)]  #: The signing key, of 16 bytes or more.

    @field_validator("secret")
    @classmethod
    def _strong(cls, secrets: list[SecretStr]) -> list[SecretStr]:
        if any(len(_signing_key(secret)) < SHORTEST_TOKEN for secret in secrets):
            raise ValueError(f"must be {SHORTEST_TOKEN} bytes or longer")
        return secrets


class _Webhook:
    """The body is the message, as on its topic."""

    def __init__(self, settings: Settings) -> None:
        self._client = Client(settings, settings.url.get_secret_value())
        self._keys = [_signing_key(secret) for secret in settings.secret]

    def send(self, message: Alert | Notice) -> None:
        body, now = message.to_json(), str(int(time.time()))  # each attempt is signed afresh, so a late one verifies
        signed = f"{message.id}.{now}.".encode() + body
        signatures = (f"v1,{base64.b64encode(hmac.digest(key, signed, 'sha256')).decode()}" for key in self._keys)
        self._client.post(
            body, {"webhook-id": message.id, "webhook-timestamp": now, "webhook-signature": " ".join(signatures)}
        )

    def check(self) -> str:
        answer = status(self._client.ask("OPTIONS"))
        return f"connected; it answered an OPTIONS request with {answer}. Only an alert can test the secret"


create = _Webhook
