"""Failures of Kafka in words that an operator can act on."""

from kafka.errors import KafkaError

from episcan.config.connections import Kafka
from episcan.engine.errors import InputError


class ExplainedError(KafkaError):  # type: ignore[misc]
    """Its text names the cause and a way on, and holds no secret."""

    def __str__(self) -> str:
        return str(self.args[0])


def unreachable(settings: Kafka, error: KafkaError) -> InputError:
    """A command's message for a broker that failed it."""
    advice = "" if isinstance(error, ExplainedError) else "; check the address, security settings and topics"
    return InputError(f"Kafka at {', '.join(settings.bootstrap_servers)} failed: {error}{advice}")
