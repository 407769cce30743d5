"""The fault campaign's reports: they flow to Kafka all the while, and those that it acknowledges are remembered."""

import json
import random
import threading
from collections import Counter
from collections.abc import Iterable
from contextlib import contextmanager
from datetime import date

from kafka import KafkaProducer

from tests import town
from tests.faults.drill import Drill
from tests.faults.storm import mixed_day
from tests.naive import ledger
from tests.servers import PATIENCE, until

PROBES = "probes"  # a stream of its own, with no analysis
_TICK_SECONDS, _REPORTS_A_TICK = 3.0, 30
_OUTBREAK_DAYS = 3
# Each is far from the one before, and its turn comes again only when its last outbreak has left the history.
_OUTBREAK_AREAS = ("00", "15", "04", "11", "01", "12", "03", "14")


class Feed:
    """Each day has an outbreak, which grows at each tick, so alerts never cease. A tick's reports have no ids."""

    def __init__(self, drill: Drill, draw: random.Random, days: int) -> None:
        self._drill, self._draw = drill, draw
        self._first = self._today = -days  # so that the last day is past, however many there are
        self._pending, self._probes = [], []
        self._turn, self._stopped = threading.RLock(), threading.Event()
        self.partitions = 3
        self._connect()
        self._send(town.baseline(range(self._first - town.DAYS, self._first + 1)))
        self._thread = threading.Thread(target=self._flow, daemon=True)
        self._thread.start()

    @property
    def outbreaks(self) -> int:
        return (self._today - self._first + _OUTBREAK_DAYS - 1) // _OUTBREAK_DAYS

    def _outbreak(self, cases: int) -> dict:
        return town.report(_OUTBREAK_AREAS[self.outbreaks % len(_OUTBREAK_AREAS)], self._today, cases)

    def next_day(self) -> None:
        """Send a day's counts in every form, its outbreak, and one message that is no report."""
        with self._turn:
            self._today += 1
            self._send([*mixed_day(self._today, self._draw), self._outbreak(60), b"{"])

    def _flow(self) -> None:
        while not self._stopped.wait(_TICK_SECONDS):
            self.tick()

    def tick(self) -> None:
        """Send one more case of the outbreak, and late reports from all over."""
        with self._turn:
            if self.outbreaks:
                days = (self._today - self._draw.randrange(town.DAYS) for _ in range(_REPORTS_A_TICK - 1))
                self._send([self._outbreak(1), *(town.report(self._draw.choice(town.AREAS), day) for day in days)])

    @contextmanager
    def paused(self):
        with self._turn:
            yield

    def probe(self, partitions: Iterable[int]) -> int:
        """Send a report with no id to each of these. Gives their number so far, once all is acknowledged."""
        with self._turn:
            for partition in partitions:
                area = town.AREAS[partition % len(town.AREAS)]
                self._send([town.report(area, self._today, stream=PROBES)], partition)
            self._acknowledge()
            return len(self._probes)

    def expected(self) -> Counter:
        """The cases of each stream, day number and area, and the reports of each stream, by the naive ledger."""
        reports = [*self._drill.sent, *self._probes]
        cells = ledger.sums(reports, by=lambda each: (each["stream"], each["date"], each["area"]))
        numbered = {(stream, date.fromisoformat(day).toordinal(), area): n for (stream, day, area), n in cells.items()}
        return Counter(numbered | {("fever", 0, ""): len(self._drill.sent), (PROBES, 0, ""): len(self._probes)})

    def add_partition(self) -> None:
        with self._turn:
            self._acknowledge()
            self.partitions += 1
            with self._drill.topics.admin() as admin:
                admin.create_partitions({self._drill.topics.counts: self.partitions})
            until(lambda: self._producer.close() or self._connect(), "the new partition")

    def _connect(self) -> bool:
        """The producer is idempotent, and retries through any fault. True if it knows of every partition."""
        topics, patience = self._drill.topics, 2000 * PATIENCE
        limits = {"delivery_timeout_ms": patience, "max_block_ms": patience, "reconnect_backoff_max_ms": 200}
        self._producer = KafkaProducer(bootstrap_servers=topics.address, linger_ms=10, metrics_enabled=False, **limits)
        return len(self._producer.partitions_for(topics.counts)) == self.partitions

    def _send(self, messages, partition: int | None = None) -> None:
        for each in messages:
            value = each if isinstance(each, bytes) else json.dumps(each).encode()
            to = self._draw.randrange(self.partitions) if partition is None else partition
            self._pending.append((each, self._producer.send(self._drill.topics.counts, value, partition=to)))

    def _acknowledge(self) -> None:
        for message, answer in self._pending:
            answer.get(PATIENCE)
            if isinstance(message, bytes):
                self._drill.bad.append(message)
            else:
                (self._probes if message["stream"] == PROBES else self._drill.sent).append(message)
        self._pending = []

    def stop(self) -> None:
        """End the flow. Probes can still be sent."""
        self._stopped.set()
        self._thread.join(PATIENCE)

    def close(self) -> None:
        self._stopped.set()
        self._producer.close(timeout=1)
