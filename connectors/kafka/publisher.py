"""Publishing messages, and checking that the broker and topics are there."""

from collections.abc import Iterable
from contextlib import closing
from typing import Any

from kafka import KafkaConsumer, KafkaProducer
from kafka.errors import KafkaError

from episcan.config.connections import Kafka
from episcan.connectors.kafka.client import PATIENCE_MS, client_options
from episcan.engine.errors import InputError

_DELIVERY_MS = 20_000  # past this a send fails, and its caller decides whether to try again


class Publisher:
    """An idempotent producer that waits for every replica. It connects on first use, and again after a failure."""

    def __init__(self, settings: Kafka) -> None:
        self._settings = settings
        self._producer: Any = None

    def publish(self, topic: str, messages: Iterable[tuple[bytes | None, bytes]]) -> None:
        """Send keys and values, and return once the broker has all of them.

        Raises:
            KafkaError: When any may not have arrived.
        """
        try:
            if self._producer is None:
                self._producer = KafkaProducer(
                    **client_options(self._settings),
                    linger_ms=5,
                    batch_size=2**18,
                    compression_type="gzip",  # an alert lists areas, and a large one could pass a broker's limit
                    max_request_size=2**25,
                    max_block_ms=PATIENCE_MS,
                    request_timeout_ms=_DELIVERY_MS // 2,
                    delivery_timeout_ms=_DELIVERY_MS,
                )
            sent = [self._producer.send(topic, value, key) for key, value in messages]
            self._producer.flush(timeout=_DELIVERY_MS / 1000 + 1)
            for future in sent:
                future.get(timeout=1)
        except KafkaError:
            self.close()
            raise

    def close(self) -> None:
        """Drop the connection, and anything unsent."""
        if self._producer is not None:
            producer, self._producer = self._producer, None
            producer.close(timeout=1)


def unreachable(settings: Kafka, error: KafkaError) -> InputError:
    """A command's message for a broker that failed it."""
    servers = ", ".join(settings.bootstrap_servers)
    return InputError(f"Kafka at {servers} failed ({error}); check the address, security settings and topics")


def missing_topics(settings: Kafka) -> list[str]:
    """Those of the settings' topics that the broker does not list. It creates none."""
    try:
        with closing(KafkaConsumer(**client_options(settings), allow_auto_create_topics=False)) as consumer:
            topics = consumer.topics()
    except KafkaError as error:
        raise unreachable(settings, error) from None
    wanted = (settings.counts_topic, settings.alerts_topic, settings.rejected_topic, settings.notices_topic)
    return [each for each in wanted if each and each not in topics]
