"""The loop from the topics of reports to the store."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from kafka import TopicPartition
from kafka.errors import CorruptRecordError, KafkaError, UnsupportedCodecError

from episcan.config.connections import Kafka
from episcan.connectors.kafka.client import client_options
from episcan.connectors.kafka.group import Group
from episcan.connectors.kafka.reader import Reader, Stretch, Survey
from episcan.connectors.messages.formats import HeldError
from episcan.daemon.ingest.commit import Ingest
from episcan.daemon.ingest.turns import Turns
from episcan.daemon.runtime.parts import Progress
from episcan.daemon.runtime.workers import Worker, log_failure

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
        self._broker_answers = self._committing = self._polled = False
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
            if stretches := self._poll(reader):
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

    def _poll(self, reader: Reader) -> list[Stretch]:
        """The first poll checks each partition's position against its log, which takes long where there are many."""
        began, first = time.monotonic(), not self._polled
        try:
            return reader.poll(self._turns.leaving(began))
        finally:
            if first and time.monotonic() - began >= _BACKLOG_SECONDS:
                self._turns.excuse(time.monotonic())
            self._polled = True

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
        yield self._reading()
        streams = self._ingest.setup().streams
        for topic, progress in dict(sorted(self._hindrances(), key=_urgency)).items():
            served = [name for name, stream in streams.items() if topic in stream.topics]
            yield replace(progress, name=f"reading topic {topic}", outage=True, streams=served)

    def _reading(self) -> Progress:
        own, failure = Progress.of(self.workers[0]), self.workers[0].failure
        waiting = [since for partition, since in self._turns.waiting().items() if partition not in self._held]
        found = replace(own, since=min(filter(None, [own.since, *waiting]), default=None))
        if not self._broker_answers and (failure is None or own.outage):
            return replace(found, cause=own.cause or "the broker does not answer", outage=True, slow=False)
        # A broker that tells of waiting reports, and will not hand them over, is not down.
        unexplained = isinstance(failure, KafkaError) and not isinstance(
            failure, CorruptRecordError | UnsupportedCodecError
        )
        return replace(found, outage=own.outage and not unexplained, slow=self._committing or not self._polled)

    def _hindrances(self) -> Iterator[tuple[str, Progress]]:
        for topic, (since, cause) in self._obstacles.items():
            yield topic, Progress(_NAME, since, cause, proven=False)
        for partition, held in self._held.items():
            yield partition.topic, Progress(_NAME, held.since, held.cause, proven=False)
        for partition, found in self._survey.behind.items() if self._survey else ():
            if found.held_since is not None:
                cause = f"a producer's open transaction holds back partition {partition.partition}"
                since = time.monotonic() - (time.time() - found.held_since)
                yield partition.topic, Progress(_NAME, since, cause, slow=True)

    def close(self) -> None:
        """Drop the connections. The next step makes new ones."""
        if self._reader:
            reader, self._reader = self._reader, None
            reader.close()


def _urgency(hindrance: tuple[str, Progress]) -> tuple[bool, float]:
    """The last of a topic's stands for them all: a quick one if there is any, and then the oldest."""
    _, progress = hindrance
    return not progress.slow, -(progress.since or 0)
