"""Which analyses, feeds and recipients this instance is responsible for."""

import logging
import os
import secrets
import socket
from collections.abc import Callable, Mapping

from episcan.config.schema import Config
from episcan.connectors.store import leases, outbox
from episcan.connectors.store.database import Database
from episcan.connectors.store.leases import Lease

_RENEWALS = 4  # in each term, so that a few can fail before the lease is lost

log = logging.getLogger(__name__)


def analysis_lease(name: str) -> str:
    """The name of an analysis's lease."""
    return f"analysis:{name}"


def feeds_lease(stream: str) -> str:
    """The name of the lease to watch a stream's feeds."""
    return f"feeds:{stream}"


def recipient_lease(name: str) -> str:
    """The name of a recipient's lease."""
    return f"recipient:{name}"


def recipients(config: Config) -> list[str]:
    """The names under which messages wait in the outbox."""
    topics = [outbox.ALERTS_TOPIC, outbox.REJECTED_TOPIC] if config.kafka else []
    if config.kafka and config.kafka.notices_topic:
        topics.append(outbox.NOTICES_TOPIC)
    return [*topics, *config.notifiers]


class Ownership:
    """`held` may be out of date, so it only says what to work on. Each commit checks its lease in the store."""

    def __init__(self, database: Database, config: Callable[[], Config]) -> None:
        self._database, self._config = database, config
        self.instance = f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(2)}"
        self.held: Mapping[str, Lease] = {}

    def renew(self) -> float:
        """Keep and take leases. Gives the seconds until the next renewal."""
        config = self._config()
        wanted = [
            *map(analysis_lease, config.analyses),
            *map(feeds_lease, config.streams),
            *map(recipient_lease, recipients(config)),
        ]
        if self._database.end_stalled():
            log.warning("a transaction of an instance that froze was rolled back")
        with self._database.writing() as connection:
            held = leases.renew(connection, self.instance, wanted, config.store.lease_seconds)
        self.held = held
        return config.store.lease_seconds / _RENEWALS

    def release(self) -> None:
        """Let another instance take over at once. On SQLite there is no other, so a dead one's leases go too."""
        self.held = {}
        with self._database.writing() as connection:
            leases.release(connection, None if self._database.file else self.instance)
