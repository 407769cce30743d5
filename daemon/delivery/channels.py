"""The way to each recipient: a Kafka topic, or a notifier."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import sqlalchemy as sa
from kafka.errors import InvalidRecordError, KafkaError, MessageSizeTooLargeError, RecordListTooLargeError
from pydantic import BaseModel, SecretStr

from episcan.config.connections import Kafka
from episcan.config.schema import Config
from episcan.connectors import notifiers
from episcan.connectors.kafka.publisher import Publisher
from episcan.connectors.messages.alerts import Alert
from episcan.connectors.messages.notices import Notice
from episcan.connectors.notifiers import Account, Blame, DeliveryError, Forgetful, Group
from episcan.connectors.store import faults, outbox, signals
from episcan.connectors.store.outbox import Parcel
from episcan.daemon.delivery.masking import mask, mask_notice
from episcan.daemon.delivery.pacing import LOGINS, Names, Schedule, stamp
from episcan.engine.errors import InputError

_OF_A_MESSAGE = (MessageSizeTooLargeError, RecordListTooLargeError, InvalidRecordError)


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
    names: Names
    close: Callable[[], None] | None = None
    batch: int = 1
    schedule: Schedule = field(default_factory=Schedule)
    members: Sequence[str] = ()
    reminder: Reminder | None = None
    account: Account | None = None


def _topic(settings: Kafka, topic: str, *, keyed: bool, batch: int, longest_retry: float = 10) -> Channel:
    publisher = Publisher(settings)

    def send(parcels: Sequence[Parcel]) -> None:
        try:
            keys = (parcel.key.removeprefix(outbox.NOTICE).encode() if keyed else None for parcel in parcels)
            publisher.publish(topic, zip(keys, (parcel.payload for parcel in parcels), strict=True))
        except (KafkaError, InputError) as error:
            raise DeliveryError(str(error), blame=_blame(error)) from None

    return Channel(send, _names(f"topic {topic}", settings), publisher.close, batch, Schedule(longest=longest_retry))


def _blame(error: Exception) -> Blame:
    """The publisher may have put the broker's error into other words."""
    if isinstance(error, _OF_A_MESSAGE) or isinstance(error.__context__, _OF_A_MESSAGE):
        return "message"
    return "suspect"  # it may be one partition's


def _names(name: str, settings: BaseModel) -> Names:
    own = stamp(name, _revealed(settings.model_dump()))
    return Names(own, own, own)


def _revealed(value: object) -> list[object]:
    """The values within a setting, with its secrets in the clear."""
    if isinstance(value, dict):
        value = sorted(value.items())
    if isinstance(value, list | tuple):
        return [each for part in value for each in _revealed(part)]
    return [value.get_secret_value() if isinstance(value, SecretStr) else value]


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
            members.get(parcel.member, notifier).send(shown(kind.from_json(parcel.payload)))

    def still_open(connection: sa.Connection) -> list[Alert | Notice]:
        rows = signals.read_signals(connection, analyses=list(filter(settings.follows, config.analyses)), status="open")
        histories = (signals.read_alerts(connection, row.id) for row in rows)
        latest = (max(history, key=lambda alert: alert.sequence) for history in histories if history)
        alerts = [shown(alert) for alert in latest if alert.peak_recurrence >= settings.min_recurrence]
        return alerts + [shown(each) for each in faults.read_notices(connection, config.noticed_by(name), "open")]

    reminder = Reminder(notifier.interval, still_open, notifier.remind) if isinstance(notifier, Forgetful) else None
    names = _names(f"notifier {name}", settings)
    if not isinstance(notifier, Account):
        return Channel(send, names, members=list(members), reminder=reminder)
    server = stamp(f"account {notifier.account}", notifier.credentials)
    names = Names(names.own, server, f"{server} from {notifier.sender}")
    return Channel(send, names, notifier.log_out, 1, LOGINS, list(members), reminder, notifier)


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
