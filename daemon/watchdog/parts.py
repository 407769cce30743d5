"""How the parts that are one worker each show their progress."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

from episcan.config.schema import Config
from episcan.connectors.store import outbox
from episcan.connectors.store.database import Database, StoreUnavailableError
from episcan.connectors.store.leases import Lease
from episcan.daemon.runtime.ownership import Ownership, recipient_lease
from episcan.daemon.runtime.parts import Progress
from episcan.daemon.runtime.workers import Worker

_FRESH_SECONDS = 0.1  # long enough for one look at every recipient
_TOPIC_SECONDS, _SPARE_SECONDS = 35.0, 5.0  # for one attempt at a Kafka topic, and for the store around any attempt


class Leases:
    """Renewing the leases, which also shows whether the store takes writes."""

    def __init__(self, ownership: Ownership, database: Database) -> None:
        self.workers, self._database = [Worker("renewing leases", ownership.renew)], database
        self._failing_since: float | None = None

    def progress(self) -> Iterator[Progress]:
        own, failure = replace(Progress.of(self.workers[0]), name="writing to the store"), self._database.write_failure
        self._failing_since = (self._failing_since or time.monotonic()) if failure else None
        if failure and not own.cause:  # a lease may fit on a disk that is too full for reports
            own = Progress(own.name, self._failing_since, failure, outage=True)
        yield own


class Folder:
    """Reading an inbox. It is never rebuilt: a folder that hangs would hang again, and a slow file be read twice."""

    def __init__(self, worker: Worker) -> None:
        self.workers = [worker]

    def progress(self) -> Iterator[Progress]:
        yield replace(Progress.of(self.workers[0]), outage=True, trying_since=None, slow=True)


class Backlogs:
    """What waits for each recipient, read once for all of them. While the store is down, it is as last seen."""

    def __init__(self, database: Database) -> None:
        self._database, self._read_at = database, 0.0
        self._found: dict[str, outbox.Backlog] = {}

    def of(self, recipient: str) -> outbox.Backlog | None:
        if time.monotonic() - self._read_at > _FRESH_SECONDS:
            with suppress(StoreUnavailableError), self._database.reading() as connection:
                self._found = outbox.backlogs(connection)
            self._read_at = time.monotonic()
        return self._found.get(recipient)


class Delivery:
    """One recipient's courier. It makes progress when the oldest message that waits has gone, and none is failing."""

    def __init__(
        self, name: str, worker: Worker, config: Config, backlogs: Backlogs, held: Callable[[], Mapping[str, Lease]]
    ) -> None:
        self.workers, self._name, self._backlogs, self._held = [worker], name, backlogs, held
        notifier = config.notifiers.get(name)
        self._longest_attempt = _SPARE_SECONDS + (notifier.timeout if notifier else _TOPIC_SECONDS)
        followed = notifier.analyses if notifier else None
        self._streams = followed and {config.analyses[each].stream for each in followed}
        self._oldest: float | None = None
        self._since: float | None = time.monotonic()

    def progress(self) -> Iterator[Progress]:
        [worker], backlog, now = self.workers, self._backlogs.of(self._name), time.monotonic()
        if backlog is None:
            self._since = None
        elif self._since is None or (self._oldest not in (None, backlog.oldest) and not backlog.error):
            self._since = now
        self._oldest = backlog.oldest if backlog else None
        own = replace(Progress.of(worker), trying_since=None, slow=True, streams=self._streams)
        if (began := worker.step_since) is not None and now - began > self._longest_attempt:
            yield replace(own, cause="", outage=False)
        elif backlog is None or own.cause:
            yield own
        elif recipient_lease(self._name) not in self._held():
            yield replace(own, since=self._since, cause=backlog.error or "another instance has the task", outage=True)
        else:
            yield replace(own, since=self._since, cause=backlog.error, outage=bool(backlog.error or own.since))
