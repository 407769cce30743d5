"""The loop from the counts topic to the store."""

import logging

from kafka.errors import KafkaError

from episcan.config.connections import Kafka
from episcan.connectors.kafka.client import client_options
from episcan.connectors.kafka.reader import Reader
from episcan.daemon.ingest.commit import Ingest

_IDLE_SECONDS = 0.05  # between polls that find nothing; a fetch stays in flight meanwhile

log = logging.getLogger(__name__)


class Consumer:
    """One `step` reads a batch and commits it. After any failure, reading resumes from the store's positions.

    A SQLite store has no other instance to share with, so it joins no group. On PostgreSQL, when the group leaves a
    partition unread, a second reader takes them all until the next rebalance.
    """

    def __init__(self, settings: Kafka, ingest: Ingest) -> None:
        client_options(settings)  # TLS files that cannot be used stop the start
        self._settings, self._ingest = settings, ingest
        self._readers: list[Reader] = []
        self._rebalances = 0
        self.positioned = False
        """Whether the lag in the store has been brought up to date since the start."""

    def step(self) -> float:
        try:
            self._open()
            busy = [self._read(reader) for reader in self._readers]
            return 0 if any(busy) else _IDLE_SECONDS
        except KafkaError:
            self._ingest.metrics.kafka_up.set(0)
            self.close()
            raise
        except Exception:
            for reader in self._readers:
                reader.rewind()
            raise

    def _open(self) -> None:
        database = self._ingest.database
        if not self._readers:
            self._readers.append(Reader(self._settings, database, alone=database.file is not None))
        first, *standing_in = self._readers
        if standing_in and first.rebalances != self._rebalances:
            self._readers.pop().close()
        elif first.neglected and not standing_in:
            log.warning("the consumer group leaves reports unread, so this instance reads every partition for now")
            self._readers.append(Reader(self._settings, database, alone=True))
        self._rebalances = first.rebalances

    def _read(self, reader: Reader) -> bool:
        stretches = reader.poll()
        self._ingest.metrics.kafka_up.set(1)
        self.positioned |= reader.positioned
        if stretches:
            if self._ingest.from_kafka(stretches):
                reader.acknowledge(stretches)
            else:
                reader.rewind()
        return bool(stretches) or reader.joining

    def close(self) -> None:
        """Leave the group."""
        while self._readers:
            self._readers.pop().close()
