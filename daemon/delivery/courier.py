"""Emptying the outbox. Each recipient has a thread of its own, so a dead one delays no other."""

import logging
import random
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import sqlalchemy as sa
from kafka.errors import KafkaError

from episcan.config.connections import Kafka
from episcan.config.schema import Config
from episcan.connectors import notifiers
from episcan.connectors.kafka.publisher import Publisher
from episcan.connectors.messages.alerts import Alert
from episcan.connectors.messages.notices import Notice
from episcan.connectors.notifiers import DeliveryError, Forgetful, Group
from episcan.connectors.store import faults, leases, outbox, signals
from episcan.connectors.store.database import Database
from episcan.connectors.store.leases import Lease, LeaseLostError
from episcan.connectors.store.outbox import Parcel
from episcan.daemon.delivery.masking import mask, mask_notice
from episcan.daemon.runtime.metrics import Metrics
from episcan.daemon.runtime.ownership import recipient_lease
from episcan.daemon.runtime.workers import Worker, log_failure
from episcan.engine.errors import InputError

_POLL_SECONDS = 0.5  # how soon a message that another instance queued is noticed
_FIRST_RETRY = 1.0
_LONGEST_RETRY = 300.0  # for a notifier: the most that an alert waits after its recipient has come back
_LONGEST_PAUSE = 3600.0  # a mistaken Retry-After must not hold alerts back for days

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Reminder:
    """What is sent every `interval` seconds, besides the outbox's messages."""

    interval: float
    read: Callable[[sa.Connection], list[Alert | Notice]]
    send: Callable[[Sequence[Alert | Notice]], None]


@dataclass(frozen=True)
class Channel:
    """A way to hand over up to `batch` parcels. `send` raises `DeliveryError` unless all were taken.

    With `members`, a parcel is first replaced by one for each, keyed `KEY MEMBER`. Each member then has its own order
    and retries, so one that fails neither holds back the others nor makes them get a message twice.
    """

    send: Callable[[Sequence[Parcel]], None]
    close: Callable[[], None] | None = None
    batch: int = 1
    longest_retry: float = _LONGEST_RETRY
    members: Sequence[str] = ()
    reminder: Reminder | None = None


def _member(parcel: Parcel) -> str:
    return parcel.key.partition(" ")[2]


def _topic(settings: Kafka, topic: str, *, keyed: bool, batch: int, longest_retry: float = 10) -> Channel:
    publisher = Publisher(settings)

    def send(parcels: Sequence[Parcel]) -> None:
        try:
            keys = (parcel.key.removeprefix(outbox.NOTICE).encode() if keyed else None for parcel in parcels)
            publisher.publish(topic, zip(keys, (parcel.payload for parcel in parcels), strict=True))
        except KafkaError as error:
            raise DeliveryError(str(error)) from None

    return Channel(send, publisher.close, batch, longest_retry)


def _notifier(config: Config, name: str) -> Channel:
    settings = config.notifiers[name]
    notifier = notifiers.create(settings)
    members = notifier.members() if isinstance(notifier, Group) else {}

    def shown(message: Alert | Notice) -> Alert | Notice:
        if settings.mask_below is None:
            return message
        if isinstance(message, Notice):
            return mask_notice(message)
        analysis = config.analyses.get(message.analysis)
        threshold = max(settings.min_recurrence, analysis.alert_recurrence if analysis else 0)
        return mask(message, settings.mask_below, threshold)

    def send(parcels: Sequence[Parcel]) -> None:
        for parcel in parcels:
            kind = Notice if parcel.key.startswith(outbox.NOTICE) else Alert
            members.get(_member(parcel), notifier).send(shown(kind.from_json(parcel.payload)))

    def still_open(connection: sa.Connection) -> list[Alert | Notice]:
        rows = signals.read_signals(connection, analyses=list(filter(settings.follows, config.analyses)), status="open")
        histories = (signals.read_alerts(connection, row.id) for row in rows)
        latest = (max(history, key=lambda alert: alert.sequence) for history in histories if history)
        alerts = [shown(alert) for alert in latest if alert.peak_recurrence >= settings.min_recurrence]
        return alerts + [shown(each) for each in faults.read_notices(connection, config.noticed_by(name), "open")]

    reminder = Reminder(notifier.interval, still_open, notifier.remind) if isinstance(notifier, Forgetful) else None
    return Channel(send, members=list(members), reminder=reminder)


def channels(config: Config) -> dict[str, Channel]:
    """One for each recipient."""
    found = {name: _notifier(config, name) for name in config.notifiers}
    if kafka := config.kafka:
        # Alerts go singly, so that one that the broker refuses cannot keep another signal's from it.
        found[outbox.ALERTS_TOPIC] = _topic(kafka, kafka.alerts_topic, keyed=True, batch=1)
        found[outbox.REJECTED_TOPIC] = _topic(kafka, kafka.rejected_topic, keyed=False, batch=1000)
        if topic := kafka.notices_topic:  # which may be missing for good, and is then asked seldom
            found[outbox.NOTICES_TOPIC] = _topic(kafka, topic, keyed=True, batch=100, longest_retry=60)
    return found


def check_notifiers(config: Config) -> Iterator[str]:
    """Try each notifier's connection, sending no alert, and give a line for each that works.

    Raises:
        InputError: After all were tried, naming each that failed.
    """
    failures = []
    for name, settings in config.notifiers.items():
        try:
            yield f'Notifier "{name}" ({settings.type}): {notifiers.create(settings).check()}.'
        except DeliveryError as error:
            failures.append(f'notifier "{name}" ({settings.type}): {error}')
    if failures:
        raise InputError("\n".join(failures))


class Courier:
    """Delivers one recipient's messages at least once, for as long as this instance holds its lease."""

    def __init__(
        self, name: str, channel: Channel, database: Database, metrics: Metrics, held: Callable[[], Mapping[str, Lease]]
    ) -> None:
        self._name, self._channel, self._database, self._metrics, self._held = name, channel, database, metrics, held
        self._paused_until = self._remind_at = 0.0  # on the monotonic clock
        self.worker = Worker(f"delivery to {name}", self._step, channel.close)
        for outcome in ("delivered", "failed"):
            metrics.deliveries.labels(name, outcome)
        if name not in (outbox.REJECTED_TOPIC, outbox.NOTICES_TOPIC):
            metrics.alert_latency.labels(name)

    def _step(self) -> float:
        lease = self._held().get(recipient_lease(self._name))
        if lease is None or time.monotonic() < self._paused_until:
            return _POLL_SECONDS
        with self._database.reading() as connection:
            parcels = outbox.due(connection, self._name, time.time(), self._channel.batch)
        try:
            if parcels and not self._readdress(parcels[0], lease):
                self._deliver(parcels, lease)
            if self._channel.reminder and time.monotonic() >= max(self._remind_at, self._paused_until):
                self._remind(self._channel.reminder, lease)
        except LeaseLostError:
            return _POLL_SECONDS
        return 0 if parcels else _POLL_SECONDS

    def _readdress(self, parcel: Parcel, lease: Lease) -> bool:
        """Give each member a copy of a new parcel, or drop that of a member who has gone. False if it is neither."""
        members, member = self._channel.members, _member(parcel)
        if not members or member in members:
            return False
        with self._database.writing() as connection:
            leases.hold(connection, lease)
            outbox.delivered(connection, [parcel])
            if not member:
                copies = [(f"{parcel.key} {each}", parcel.payload) for each in members]
                outbox.enqueue(connection, self._name, copies, parcel.caused)
        if member:
            what = "a notice" if parcel.key.startswith(outbox.NOTICE) else "an alert"
            log.warning("%s for %s is dropped, as the settings no longer name it", what, member, extra=self._fields())
        return True

    def _deliver(self, parcels: Sequence[Parcel], lease: Lease) -> None:
        with self._database.writing() as connection:
            leases.hold(connection, lease)
        try:
            self._channel.send(parcels)
        except DeliveryError as error:
            return self._postpone(parcels, error)
        except Exception as error:  # or this parcel would stay first in line, ahead of every other signal's
            log_failure(self.worker.name, error)
            return self._postpone(parcels, DeliveryError(f"an unexpected {type(error).__name__}; see the log"))
        with self._database.writing() as connection:
            outbox.delivered(connection, parcels)
        self._metrics.deliveries.labels(self._name, "delivered").inc(len(parcels))
        if self._name != outbox.REJECTED_TOPIC:
            for parcel in (each for each in parcels if not each.key.startswith(outbox.NOTICE)):
                self._metrics.alert_latency.labels(self._name).observe(time.time() - parcel.caused)

    def _remind(self, reminder: Reminder, lease: Lease) -> None:
        """It shares the thread of deliveries, so no reminder can follow the end of its signal."""
        with self._database.reading() as connection:
            messages = reminder.read(connection)
        if messages:
            with self._database.writing() as connection:
                leases.hold(connection, lease)
            try:
                reminder.send(messages)
            except DeliveryError as error:
                self._failed(error, 1, reminder.interval)
        self._remind_at = time.monotonic() + reminder.interval

    def _postpone(self, parcels: Sequence[Parcel], error: DeliveryError) -> None:
        backoff = min(_FIRST_RETRY * 2 ** min(parcels[0].attempts, 30), self._channel.longest_retry)
        wait = self._failed(error, len(parcels), backoff * random.uniform(0.5, 1))
        with self._database.writing() as connection:
            outbox.postpone(connection, parcels, time.time() + wait, str(error))

    def _failed(self, error: DeliveryError, messages: int, backoff: float) -> float:
        """Record a failure, leave the whole recipient alone for as long as it asked, and give the seconds to wait."""
        pause = min(error.retry_after or 0, _LONGEST_PAUSE)
        self._paused_until, wait = time.monotonic() + pause, max(backoff, pause)
        log.warning("delivery failed: %s", error, extra=self._fields(retry_in=round(wait, 1)))
        self._metrics.deliveries.labels(self._name, "failed").inc(messages)
        return wait

    def _fields(self, **more: float) -> dict[str, object]:
        return {"recipient": self._name, **more}
