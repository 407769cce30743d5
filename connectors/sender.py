"""Sending reports to a running service, as any producer would: to the counts topic, or else over HTTP."""

import time
import uuid
from collections.abc import Iterable, Sequence
from itertools import islice

import httpx
import msgspec
from kafka.errors import KafkaError

from episcan.config.schema import Config
from episcan.connectors.kafka.publisher import Publisher, unreachable
from episcan.connectors.messages.formats import Message
from episcan.engine.errors import InputError

_ROUTE = "/api/v1/reports"
_BATCH = 5000
_TRIES = 4
_HTTP_SECONDS = 60


class Sender:
    """`url` sends over HTTP even where the settings have Kafka."""

    def __init__(self, config: Config, url: str | None = None) -> None:
        if url and not url.lower().startswith(("http://", "https://")):
            raise InputError("--url must start with http:// or https://, as in http://127.0.0.1:8080")
        self._kafka = None if url else config.kafka
        self._publisher = Publisher(self._kafka) if self._kafka else None
        self._url = (url or config.http.local_url).rstrip("/").removesuffix(_ROUTE)
        tokens = config.http.write_token
        self._headers = {"Authorization": f"Bearer {tokens[0].get_secret_value()}"} if tokens else {}
        self.destination = f'topic "{self._kafka.counts_topic}"' if self._kafka else self._url
        self.sent = 0

    def send(self, messages: Iterable[Message]) -> dict[int, str]:
        """Gives the service's reason for each that it rejected, by index. Over Kafka those go to the rejected topic."""
        rejected: dict[int, str] = {}
        remaining, first = iter(messages), self.sent
        while batch := list(islice(remaining, _BATCH)):
            if self._kafka and self._publisher:
                # The key keeps an id's revisions, or an area's totals, in one partition and so in order.
                keyed = ((str(each.id or each.area).encode(), msgspec.json.encode(each)) for each in batch)
                try:
                    self._publisher.publish(self._kafka.counts_topic, keyed)
                except KafkaError as error:
                    raise unreachable(self._kafka, error) from None
            else:
                rejected |= {self.sent - first + index: detail for index, detail in self._post(batch)}
            self.sent += len(batch)
        return rejected

    def _post(self, batch: Sequence[Message]) -> list[tuple[int, str]]:
        headers = self._headers | {"Content-Type": "application/json", "Idempotency-Key": uuid.uuid4().hex}
        body = msgspec.json.encode(batch)
        for attempt in range(_TRIES):
            time.sleep(attempt / 2)
            try:
                answer = httpx.post(
                    self._url + _ROUTE, content=body, headers=headers, timeout=_HTTP_SECONDS, trust_env=False
                )
            except (httpx.HTTPError, httpx.InvalidURL) as error:
                problem = f"cannot be reached ({error}); is `episcan run` running?"
                continue
            if answer.status_code == httpx.codes.OK:
                return [(each["index"], each["detail"]) for each in answer.json()["rejected"]]
            problem = f"answered {answer.status_code}: {answer.text[:200]}"
            if not answer.is_server_error:
                break
        raise InputError(f"the service at {self._url} {problem}")

    def close(self) -> None:
        if self._publisher:
            self._publisher.close()
