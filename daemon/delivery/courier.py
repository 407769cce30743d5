"""Emptying the outbox. Each recipient has a thread of its own, so a dead one delays no other."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence

import sqlalchemy as sa

from episcan.config.schema import Config
from episcan.connectors import notifiers
from episcan.connectors.notifiers import DeliveryError
from episcan.connectors.store import backoffs, leases, outbox
from episcan.connectors.store.backoffs import Backoff
from episcan.connectors.store.database import Database
from episcan.connectors.store.leases import Lease, LeaseLostError
from episcan.connectors.store.outbox import Parcel
from episcan.daemon.delivery.channels import Channel, Reminder
from episcan.daemon.delivery.pacing import Pace
from episcan.daemon.runtime.metrics import Metrics
from episcan.daemon.runtime.ownership import recipient_lease
from episcan.daemon.runtime.workers import Worker, log_failure
from episcan.engine.errors import InputError

_POLL_SECONDS = 0.5  # how soon a message that another instance queued is noticed
_LINGER_SECONDS = 2  # for which a session stays open, as messages that fall due together are seen a poll apart

log = logging.getLogger(__name__)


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
        self,
        name: str,
        channel: Channel,
        database: Database,
        metrics: Metrics,
        held: Callable[[], Mapping[str, Lease]],
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._name, self._channel, self._database, self._metrics, self._held = name, channel, database, metrics, held
        self._clock = clock
        self._remind_at = 0.0  # on the monotonic clock
        self._last_try = 0.0
        self._begun = False
        self._explained: Backoff | None = None
        self.worker = Worker(f"delivery to {name}", self.step, channel.close)
        for outcome in ("delivered", "failed"):
            metrics.deliveries.labels(name, outcome)
        if name not in (outbox.REJECTED_TOPIC, outbox.NOTICES_TOPIC):
            metrics.alert_latency.labels(name)

    def step(self) -> float:
        """Try what is first in line. Gives the seconds to rest."""
        if (account := self._channel.account) and abs(self._clock() - self._last_try) > _LINGER_SECONDS:
            account.log_out()
        if (lease := self._held().get(recipient_lease(self._name))) is None:
            return _POLL_SECONDS
        try:
            worked = self._work(lease)
            if self._channel.reminder and time.monotonic() >= self._remind_at:
                self._remind(self._channel.reminder, lease)
        except LeaseLostError:
            return _POLL_SECONDS
        return 0 if worked else _POLL_SECONDS

    def _work(self, lease: Lease) -> bool:
        if not self._begun:
            self._begin()
        now = self._clock()
        with self._database.reading() as connection:
            if not outbox.waiting(connection, self._name):
                return False
            pace = self._pace(connection)
            parcels = pace.due(connection, self._name, now, self._channel.batch)
        if parcels and self._readdress(parcels[0], lease):
            return True
        if backoff := pace.stopped(now):
            if parcels and backoff.error and backoff != self._explained:  # which may be another notifier's
                with self._database.writing() as connection:
                    outbox.explain(connection, self._name, parcels[0], backoff.error, backoff.permanent)
                self._explained = backoff
            return False
        if parcels:
            self._deliver(parcels, pace, lease)
        return bool(parcels)

    def _begin(self) -> None:
        """The settings may have been mended. If they are the same, the back-offs still spare the recipient."""
        with self._database.reading() as connection:
            postponed = outbox.postponed(connection, self._name, self._clock())
        if postponed:
            with self._database.writing() as connection:
                outbox.hasten(connection, self._name, self._clock())
        self._begun = True

    def _pace(self, connection: sa.Connection) -> Pace:
        return Pace(connection, self._channel.names, self._channel.members, self._channel.schedule)

    def _readdress(self, parcel: Parcel, lease: Lease) -> bool:
        """Give each member a copy of a new parcel, or drop that of a member who has gone. False if it is neither."""
        members, member = self._channel.members, parcel.member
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

    def _deliver(self, parcels: Sequence[Parcel], pace: Pace, lease: Lease) -> None:
        with self._database.writing() as connection:
            leases.hold(connection, lease)
            if (account := self._channel.account) and not account.logged_in:
                now = self._clock()
                backoffs.lock(connection, self._channel.names.server, now)
                if (pace := self._pace(connection)).stopped(now):
                    return
                pace.claim(connection, now)
        if (error := self._send(parcels)) is None:
            self._delivered(parcels, pace)
        elif error.blame == "message" and len(parcels) > 1:  # halve the batch, to find the one
            middle = len(parcels) // 2
            self._deliver(parcels[:middle], pace, lease)
            self._deliver(parcels[middle:], pace, lease)
        else:
            self._postpone(parcels, pace, error)

    def _send(self, parcels: Sequence[Parcel]) -> DeliveryError | None:
        try:
            self._channel.send(parcels)
        except DeliveryError as error:
            return error
        except Exception as error:  # or this parcel would stay first in line, ahead of every other signal's
            log_failure(self.worker.name, error)
            return DeliveryError(f"an unexpected {type(error).__name__}; see the log", blame="message")
        finally:
            self._last_try = self._clock()
        return None

    def _delivered(self, parcels: Sequence[Parcel], pace: Pace) -> None:
        with self._database.writing() as connection:
            outbox.delivered(connection, parcels)
            pace.succeeded(connection, parcels[0])
        self._metrics.deliveries.labels(self._name, "delivered").inc(len(parcels))
        if self._name != outbox.REJECTED_TOPIC:
            for parcel in (each for each in parcels if not each.key.startswith(outbox.NOTICE)):
                self._metrics.alert_latency.labels(self._name).observe(self._clock() - parcel.caused)

    def _postpone(self, parcels: Sequence[Parcel], pace: Pace, error: DeliveryError) -> None:
        now = self._clock()
        with self._database.writing() as connection:
            wait, whole = pace.failed(connection, parcels[0], error, now)
            outbox.postpone(connection, parcels, 0 if whole else now + wait, str(error), error.permanent)
            if whole:
                outbox.explain(connection, self._name, parcels[0], str(error), error.permanent)
        self._failed(error, len(parcels), wait)

    def _remind(self, reminder: Reminder, lease: Lease) -> None:
        """It shares the thread of deliveries, so no reminder can follow the end of its signal."""
        with self._database.reading() as connection:
            if (pace := self._pace(connection)).stopped(self._clock()):
                return
            messages = reminder.read(connection)
        if messages:
            with self._database.writing() as connection:
                leases.hold(connection, lease)
            try:
                reminder.send(messages)
            except DeliveryError as error:
                pause = 0.0
                if error.retry_after:
                    with self._database.writing() as connection:
                        pause = pace.pause(connection, error, self._clock())
                self._failed(error, 1, max(reminder.interval, pause))
        self._remind_at = time.monotonic() + reminder.interval

    def _failed(self, error: DeliveryError, messages: int, wait: float) -> None:
        advice = f"; {outbox.PERMANENT_ADVICE}" if error.permanent else ""
        fields = self._fields(retry_in=round(wait, 1), permanent=error.permanent)
        log.warning("delivery failed: %s%s", error, advice, extra=fields)
        self._metrics.deliveries.labels(self._name, "failed").inc(messages)

    def _fields(self, **more: float) -> dict[str, object]:
        return {"recipient": self._name, **more}
