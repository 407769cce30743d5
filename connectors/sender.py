"""Sending reports to a running service, as any producer would: to the counts topic, or else over HTTP."""

import time
import uuid
from collections.abc import Iterable, Sequence
from itertools import islice

import httpx
import msgspec
from kafka.errors import KafkaError

from episcan.config.schema import Config
from episcan.connectors.kafka.errors import unreachable
from episcan.connectors.kafka.publisher import Publisher
from episcan.connectors.messages.exports import Balance, Export, Part, to_parts
from episcan.connectors.messages.formats import Message
from episcan.engine.errors import InputError

_ROUTE = "/api/v1/reports"
_BATCH = 5000
_PARTS = 8  # of an export: 5 MB
_TRIES = 4
_HTTP_SECONDS = 120  # the answer to an export's last part comes once it is applied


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
        self.over_kafka = self._kafka is not None
        self.sent = 0

    def send(self, messages: Iterable[Message]) -> dict[int, str]:
        """Gives the service's reason for each that it rejected, by index. Over Kafka those go to the rejected topic."""
        rejected: dict[int, str] = {}
        remaining, first = iter(messages), self.sent
        while batch := list(islice(remaining, _BATCH)):
            # The key keeps an id's revisions, or an area's totals, in one partition and so in order.
            refusals = self._deliver(batch, (str(each.id or each.area) for each in batch))
            rejected |= {self.sent - first + index: detail for index, detail in refusals}
            self.sent += len(batch)
        return rejected

    def send_export(self, stream: str, export: Export) -> str:
        """Gives the id under which the service keeps what came of it."""
        parts = to_parts(stream, export)
        for first in range(0, len(parts), _PARTS):
            batch = parts[first : first + _PARTS]
            self._deliver(batch, [stream] * len(batch))  # one partition keeps a stream's exports in order
        return parts[0].export

    def balance(self, export: str) -> Balance | None:
        """What came of an export, as the service tells over HTTP. None until it has arrived."""
        answer = self._request("GET", f"/api/v1/exports/{export}", {}, also=httpx.codes.NOT_FOUND)
        return msgspec.json.decode(answer.content, type=Balance) if answer.is_success else None

    def _deliver(self, batch: Sequence[Message | Part], keys: Iterable[str]) -> list[tuple[int, str]]:
        if not (self._kafka and self._publisher):
            headers = {"Content-Type": "application/json", "Idempotency-Key": uuid.uuid4().hex}
            answer = self._request("POST", _ROUTE, headers, msgspec.json.encode(batch))
            return [(each["index"], each["detail"]) for each in answer.json()["rejected"]]
        keyed = ((key.encode(), msgspec.json.encode(each)) for key, each in zip(keys, batch, strict=True))
        try:
            self._publisher.publish(self._kafka.counts_topic, keyed)
        except KafkaError as error:
            raise unreachable(self._kafka, error) from None
        return []

    def _request(
        self, method: str, route: str, headers: dict[str, str], body: bytes | None = None, also: int = 0
    ) -> httpx.Response:
        """An answer of 200, or of the status that `also` gives."""
        headers = self._headers | headers
        for attempt in range(_TRIES):
            time.sleep(attempt / 2)
            try:
                answer = httpx.request(
                    method, self._url + route, content=body, headers=headers, timeout=_HTTP_SECONDS, trust_env=False
                )
            except (httpx.HTTPError, httpx.InvalidURL) as error:
                problem = f"cannot be reached ({error}); is `episcan run` running?"
                continue
            if answer.status_code in (httpx.codes.OK, also):
                return answer
            problem = f"answered {answer.status_code}: {answer.text[:200]}"
            if not answer.is_server_error:
                break
        raise InputError(f"the service at {self._url} {problem}")

    def close(self) -> None:
        if self._publisher:
            self._publisher.close()
