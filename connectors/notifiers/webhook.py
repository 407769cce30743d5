"""Alerts as HTTP POSTs, signed as the Standard Webhooks specification describes."""

import base64
import hmac
import time

from episcan.config.notifiers import Webhook, signing_key
from episcan.connectors.messages.alerts import Alert
from episcan.connectors.notifiers import Notifier
from episcan.connectors.notifiers._http import Client, status


class _Webhook:
    def __init__(self, settings: Webhook) -> None:
        self._client = Client(settings, settings.url.get_secret_value())
        self._keys = [signing_key(secret) for secret in settings.secret]

    def send(self, alert: Alert) -> None:
        body, now = alert.to_json(), str(int(time.time()))  # each attempt is signed afresh, so a late one verifies
        signed = f"{alert.id}.{now}.".encode() + body
        signatures = (f"v1,{base64.b64encode(hmac.digest(key, signed, 'sha256')).decode()}" for key in self._keys)
        self._client.post(
            body, {"webhook-id": alert.id, "webhook-timestamp": now, "webhook-signature": " ".join(signatures)}
        )

    def check(self) -> str:
        answer = status(self._client.ask("OPTIONS"))
        return f"connected; it answered an OPTIONS request with {answer}. Only an alert can test the secret"


def create(settings: Webhook) -> Notifier:
    """The body is the alert, as on the alerts topic."""
    return _Webhook(settings)
