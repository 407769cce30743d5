"""A ping to a monitor that expects one at intervals."""

from pydantic import SecretStr

from episcan.connectors.notifiers import DeliveryError
from episcan.connectors.notifiers._http import Client, Endpoint, status


def ping(url: SecretStr) -> None:
    """Raises `DeliveryError`, which does not quote the address, unless the monitor took it."""
    response = Client(Endpoint(type="heartbeat", url=url), url.get_secret_value()).ask("GET")
    if not response.is_success:
        raise DeliveryError(f"it answered {status(response)}")
