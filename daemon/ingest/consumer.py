"""The loop from the topics of reports to the store."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from kafka import TopicPartition
from kafka.errors import KafkaError

from episcan.config.connections import Kafka
from episcan.connectors.kafka.client import client_options
from episcan.connectors.kafka.group import Group
from episcan.connectors.kafka.reader import Reader, Stretch, Survey
from episcan.connectors.messages.formats import HeldError
from episcan.daemon.ingest.commit import Ingest
from episcan.daemon.ingest.turns import Turns
from episcan.daemon.runtime.parts import Progress
from episcan.daemon.runtime.workers import Worker, describe, is_outage, log_failure

_IDLE_SECONDS = 0.05  # between polls that find nothing; a fetch stays in flight meanwhile
_BACKLOG_BYTES, _BACKLOG_SECONDS = 2**20, 2.0  # after a batch so large or so slow, other partitions may rightly wait
_HELD_SECONDS = 20.0  # a held partition is tried again well within this, unless it has gone or is another's
_NAME = "reading Kafka"


@dataclass(frozen=True)
class _Held:
    """A partition that could not be read at any try from `since` to `last`."""

    since: float
    last: float
    cause: str


class Consumer:
    """One `step` reads a batch and commits it. After any failure, reading resumes from the store's positions.

    A SQLite store has no other instance to share with, so it joins no group.
    """

    def __init__(self, settings: Kafka, ingest: Ingest) -> None:
        client_options(settings)  # TLS files that cannot be used stop the start
        self._settings, self._ingest, self._group = settings, ingest, Group(settings)
        self._turns = Turns(self._group.session_ms / 1000, time.monotonic())
        self._reader: Reader | None = None
        self._survey: Survey | None = None
        self._broker_answers = self._committing = False
        self._obstacles: dict[str, tuple[float, str]] = {}  # by topic: since when, and what
        self._held: dict[TopicPartition, _Held] = {}
        self.workers = [
            Worker(_NAME, self.step, self.close),
            Worker("attending the consumer group", self._group.step, self._group.finish),
        ]

    @property
    def positioned(self) -> bool:
        """Whether the lag in the store has been brought up to date since the start."""
        return self._survey is not None

    def step(self) -> float:
        try:
            reader = self._surveyed()
            self._turns.advise(self._group.others, time.monotonic())
            if stretches := reader.poll(self._turns.leaving(time.monotonic())):
                self._commit(reader, stretches)
            return 0 if stretches else _IDLE_SECONDS
        except HeldError as error:
            self._hold(error)
            return _IDLE_SECONDS
        except KafkaError:
            self.close()
            raise
        except Exception:
            if self._reader:
                self._reader.rewind()
            raise

    def _surveyed(self) -> Reader:
        topics = self._ingest.setup().config.read_topics
        if self._reader and self._reader.topics != topics:
            self.close()
        try:
            reader = self._reader = self._reader or Reader(self._settings, topics, self._ingest.database)
            survey = reader.survey()
        except KafkaError:
            self._note_broker(answers=False)
            raise
        self._note_broker(answers=True)
        if survey is not self._survey:
            self._take_in(survey, time.monotonic())
        return reader

    def _note_broker(self, *, answers: bool) -> None:
        self._broker_answers = answers
        self._ingest.metrics.kafka_up.set(answers)

    def _take_in(self, survey: Survey, now: float) -> None:
        self._group.share(() if self._ingest.database.file else survey.layout.partitions)
        self._turns.note({each: found.next_offset for each, found in survey.behind.items() if found.lag}, now)
        known, found = self._obstacles, survey.layout.obstacles
        self._obstacles = {topic: (known.get(topic, (now,))[0], text) for topic, text in found.items()}
        self._held = {each: held for each, held in self._held.items() if now - held.last < _HELD_SECONDS}
        self._survey = survey

    def _commit(self, reader: Reader, stretches: Sequence[Stretch]) -> None:
        if reader.topics != self._ingest.setup().config.read_topics:
            return  # a reload came during the poll, and these may now be no stream's
        ends = {TopicPartition(each.topic, each.partition): each.marks[-1][0] + 1 for each in stretches}
        self._committing, began = True, time.monotonic()
        try:
            fitted = self._ingest.from_kafka(stretches)
        except HeldError as error:
            self._hold(error)
            fitted = False
        else:
            self._held = {each: held for each, held in self._held.items() if each not in ends}
        finally:
            self._committing = False
        if fitted:
            self._group.acknowledge(ends)
            self._turns.restart(ends, time.monotonic())
        else:
            reader.rewind(ends)
        size = sum(sum(map(len, filter(None, each.values))) for each in stretches)
        if size >= _BACKLOG_BYTES or (fitted and time.monotonic() - began >= _BACKLOG_SECONDS):
            self._turns.excuse(time.monotonic())

    def _hold(self, error: HeldError) -> None:
        now, held = time.monotonic(), dict(self._held)
        partitions = [TopicPartition(*each) for each in error.partitions]
        if any(each not in held or held[each].cause != str(error) for each in partitions):
            log_failure(_NAME, error)
        for partition in partitions:
            self._turns.pause(partition, now)
            held[partition] = _Held(held[partition].since if partition in held else now, now, str(error))
        self._held = held

    def progress(self) -> Iterator[Progress]:
        """That of the reading itself, and of each topic that something outside holds back."""
        worker, held = self.workers[0], self._held
        waiting = [since for partition, since in self._turns.waiting().items() if partition not in held]
        since = min(filter(None, [worker.waiting_since, *waiting]), default=None)
        failure = worker.failure
        # A broker that tells of waiting reports, and will not hand them over, is not down.
        refusal = isinstance(failure, KafkaError) and self._broker_answers
        outage = failure is not None and is_outage(failure) and not refusal
        yield Progress(_NAME, since, describe(failure) if failure else "", outage, slow=self._committing)

        causes = {topic: (since, text, False) for topic, (since, text) in self._obstacles.items()}
        for partition, each in held.items():
            causes.setdefault(partition.topic, (each.since, each.cause, False))
        for partition, found in self._survey.behind.items() if self._survey else ():
            if found.held_since is not None:
                since = time.monotonic() - (time.time() - found.held_since)
                text = f"a producer's open transaction holds back partition {partition.partition}"
                causes.setdefault(partition.topic, (since, text, True))
        streams = self._ingest.setup().streams
        for topic, (since, text, slow) in causes.items():
            served = [name for name, stream in streams.items() if topic in stream.topics]
            yield Progress(f"reading topic {topic}", since, text, outage=True, slow=slow, streams=served)

    def close(self) -> None:
        """Drop the connections. The next step makes new ones."""
        if self._reader:
            reader, self._reader = self._reader, None
            reader.close()
