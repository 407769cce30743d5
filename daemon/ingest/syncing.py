"""The sender's side of a sync: asking what an export would do, sending it, and learning what it did."""

import logging
import time
from contextlib import ExitStack, closing, suppress

from msgspec import structs

from episcan.config.schema import Config
from episcan.connectors.messages.exports import Balance, Export
from episcan.connectors.sender import Sender
from episcan.connectors.store import exports, leases
from episcan.connectors.store.database import Database, StoreUnavailableError, formats
from episcan.daemon.ingest import sync
from episcan.daemon.runtime.setup import StreamSetup
from episcan.engine.errors import InputError

_PATIENCE = 120.0  # seconds for a running service to reach an export in Kafka
_SLOWEST_PACE = 5000  # entries a second
_POLL = 0.1


class Syncing:
    """Kafka gives no answer. So its sender reads the store, or else asks the service at its `public_url`."""

    def __init__(self, config: Config, sender: Sender, stack: ExitStack) -> None:
        self._sender = sender
        self._store = _readable(stack.enter_context(closing(Database(config.store)))) if sender.over_kafka else None
        self._service = None if sender.over_kafka else sender
        if sender.over_kafka and not self._store and config.http.public_url:
            self._service = Sender(config, config.http.public_url)

    def preview(self, stream: StreamSetup, export: Export) -> Balance | None:
        """None where neither the store nor the service can be asked. Exports that wait in Kafka are not seen."""
        if self._store:
            try:
                with self._store.reading() as connection:
                    return sync.preview(connection, stream, export, time.time())
            except StoreUnavailableError as error:
                raise InputError(str(error)) from None
        if self._service:
            return self._answer(self._service.send_export(stream.name, structs.replace(export, dry_run=True)))
        return None

    def send(self, stream: StreamSetup, export: Export) -> Balance | None:
        """What the service made of it, or None if it still waits in Kafka."""
        running = self._is_running()
        id, sent = self._sender.send_export(stream.name, export), time.monotonic()
        if not self._sender.over_kafka:
            return self._answer(id)
        # While it applies an export to SQLite, the service cannot renew its leases, and so looks dead.
        unheard = len(export.entries) / _SLOWEST_PACE
        try:
            while running and (waited := time.monotonic() - sent) < _PATIENCE + unheard:
                running = waited < unheard or self._is_running()
                if balance := self._outcome(id):
                    return balance
                time.sleep(_POLL)
        except (InputError, StoreUnavailableError) as error:  # the export is safe in Kafka all the same
            logging.getLogger(__name__).debug("the export's outcome is unknown: %s", error)
        return None

    @property
    def answers(self) -> bool:
        """Whether the service is there to judge an export itself, so that a preview would only take time."""
        return self._is_running() if self._store else not self._sender.over_kafka

    def _is_running(self) -> bool:
        if not self._store:
            return self._service is not None
        with suppress(StoreUnavailableError), self._store.reading() as connection:
            return bool(leases.owners(connection))
        return False

    def _outcome(self, id: str) -> Balance | None:
        if self._store:
            with self._store.reading() as connection:
                return exports.read_balance(connection, id)
        return self._service.balance(id) if self._service else None

    def _answer(self, id: str) -> Balance:
        if not (balance := self._service.balance(id) if self._service else None):
            raise InputError("the service did not take the export; upgrade it to this release, and send again")
        return balance


def _readable(database: Database) -> Database | None:
    try:
        found = database.format_version()
    except StoreUnavailableError:
        return None
    if found not in (None, formats()[0]):
        raise InputError(f"the store at {database.name} has format {found}; start this release's service to upgrade it")
    return database if found else None
