"""Publishing messages within a time limit, whatever becomes of the broker or the topic."""

import logging
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from kafka import KafkaProducer, errors

from episcan.config.connections import Kafka
from episcan.connectors.kafka.client import PATIENCE_MS, client_options
from episcan.connectors.kafka.errors import ExplainedError
from episcan.connectors.kafka.logins import principal
from episcan.connectors.kafka.network import Network
from episcan.connectors.kafka.sizes import MOST_BYTES, offered, shortened

_DELIVERY_MS = 20_000  # past this a send fails, and its caller decides whether to try again
_ROUND_BYTES = 2**21  # each has that time to itself, or a large batch on a slow line would never pass
_TOO_LARGE = (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError)

Record = tuple[bytes | None, bytes]

log = logging.getLogger(__name__)


class _Producer(KafkaProducer):  # type: ignore[misc]
    def flush(self, timeout: float | None = None) -> None:
        """Nothing. `close` calls it first, and its timeout would leave the thread alive, to send old messages late."""


class Publisher:
    """An idempotent producer that waits for every replica. It connects on first use, and again after a failure.

    Use one for each topic.
    """

    def __init__(self, settings: Kafka) -> None:
        self._settings = settings
        self._producer: Any = None
        self._network: Network | None = None

    def publish(self, topic: str, messages: Iterable[Record]) -> None:
        """Send keys and values, and return once the broker has all of them.

        An alert, notice or rejection that the topic refuses as too large is shortened. A report never is.

        Raises:
            KafkaError: When any may not have arrived.
        """
        try:
            for records in _rounds(messages):
                self._fit(topic, records)
        except Exception as error:
            problem = self._explained(topic, error)
            self.close()
            raise problem from None

    def _fit(self, topic: str, records: Sequence[Record]) -> None:
        reports = topic == self._settings.counts_topic
        waiting = {n: (key, value if reports else offered(value)) for n, (key, value) in enumerate(records)}
        while True:
            try:
                return self._send(topic, waiting)
            except _TOO_LARGE:
                self.close()
                if reports:
                    raise
                longest = max(len(value) for _, value in waiting.values())
                most = MOST_BYTES if longest > MOST_BYTES else longest // 2
                waiting = {n: (key, shortened(records[n][1], most)) for n, (key, _) in waiting.items()}
                if max(len(value) for _, value in waiting.values()) >= longest:
                    raise
                log.warning('topic "%s" refused a message of %d bytes, which is sent shortened', topic, longest)

    def _send(self, topic: str, waiting: dict[int, Record]) -> None:
        """Those that are known to have arrived leave `waiting`."""
        if self._producer is None:
            options = client_options(self._settings)
            self._network = options["kafka_client"]
            self._producer = _Producer(
                **options,
                metrics_enabled=False,
                linger_ms=5,
                batch_size=2**18,
                # A topic's limit applies after it. Rejections are small, and gzip takes a second a megabyte of escapes.
                compression_type=None if topic == self._settings.rejected_topic else "gzip",
                max_request_size=2**25,
                max_block_ms=PATIENCE_MS,
                request_timeout_ms=_DELIVERY_MS // 2,
                delivery_timeout_ms=_DELIVERY_MS,
            )
        sent = {n: self._send_one(topic, *record) for n, record in waiting.items()}
        deadline = time.monotonic() + _DELIVERY_MS / 1000 + 1
        for n, future in sent.items():
            future.get(timeout=max(deadline - time.monotonic(), 0.001))
            del waiting[n]

    def _send_one(self, topic: str, key: bytes | None, value: bytes) -> Any:
        try:
            future = self._producer.send(topic, value, key)
        except (errors.KafkaTimeoutError, ValueError):  # the second is the partitioner's, for a deleted topic
            raise errors.KafkaError(f'no broker has told where topic "{topic}" is; does it exist?') from None
        if future.failed():  # at once, or each of the others would wait as long for the same answer
            raise future.exception
        return future

    def _explained(self, topic: str, error: Exception) -> Exception:
        no_producer_id = errors.ClusterAuthorizationFailedError.__name__ in str(error)  # it comes wrapped
        if no_producer_id or isinstance(error, errors.AuthorizationError):
            if no_producer_id:
                other = "before Kafka 2.8, and with MSK IAM, also the right to write idempotently"
            else:
                other = "create the topic if it is missing"
            who = principal(self._settings)
            return ExplainedError(f'{who} may not write to topic "{topic}"; grant it Write there, and {other}')
        if isinstance(error, _TOO_LARGE):
            return ExplainedError(f'topic "{topic}" refused a message as too large; raise its max.message.bytes')
        if isinstance(error, errors.KafkaError) and not isinstance(error, ExplainedError) and self._network:
            return self._network.explained(error)
        return error

    def close(self) -> None:
        """Drop the connection, and anything unsent."""
        if self._producer is not None:
            producer, self._producer = self._producer, None
            producer.close(timeout=0)


def _rounds(messages: Iterable[Record]) -> Iterator[list[Record]]:
    records: list[Record] = []
    size = 0
    for record in messages:
        records.append(record)
        size += len(record[1])
        if size >= _ROUND_BYTES:
            yield records
            records, size = [], 0
    if records:
        yield records
