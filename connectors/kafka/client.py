"""What every Kafka client is given in order to connect."""

import ssl
from typing import Any

from episcan.config.connections import Kafka
from episcan.connectors.kafka.logins import login_of
from episcan.connectors.kafka.network import Network
from episcan.engine.errors import InputError

PATIENCE_MS = 5000  # for one question to the broker; past it, the broker counts as down and is asked again


def client_options(settings: Kafka) -> dict[str, Any]:
    """The settings' own options, with their TLS files read, their login, and time limits. It connects to nothing.

    Raises:
        InputError: For TLS files that cannot be used, or a login whose package is missing.
    """
    limits = {"bootstrap_timeout_ms": PATIENCE_MS, "reconnect_backoff_max_ms": 2000}
    tls = {"ssl_context": _context(settings)} if "SSL" in settings.security_protocol else {}
    login = login_of(settings)
    network = {"kafka_client": Network(settings, login), "sasl_oauth_token_provider": login}
    own = {key: value for key, value in settings.client_options().items() if not key.startswith("ssl_")}
    return own | limits | tls | network


def _context(settings: Kafka) -> ssl.SSLContext:
    """kafka-python's own context fails on a revocation list, ignores the ciphers, and prompts for a password."""
    key = "ssl_cafile"
    try:
        context = ssl.create_default_context(cafile=settings.ssl_cafile)
        context.check_hostname = settings.ssl_check_hostname is not False
        if settings.ssl_certfile:
            key = "ssl_certfile, ssl_keyfile or ssl_password"
            password = settings.ssl_password.get_secret_value() if settings.ssl_password else ""
            context.load_cert_chain(settings.ssl_certfile, settings.ssl_keyfile, password)
        if settings.ssl_crlfile:
            key = "ssl_crlfile"
            context.load_verify_locations(settings.ssl_crlfile)
            context.verify_flags |= ssl.VERIFY_CRL_CHECK_LEAF
        if settings.ssl_ciphers:
            key = "ssl_ciphers"
            context.set_ciphers(settings.ssl_ciphers)
    except OSError as error:
        raise InputError(f"kafka.{key} cannot be used: {error.strerror or error.args[0]}") from None
    return context
