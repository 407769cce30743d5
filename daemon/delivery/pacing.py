"""When a recipient is tried again. A failure holds back whatever it is blamed on, and nothing else."""

import hashlib
import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sqlalchemy as sa
from msgspec.structs import replace

from episcan.connectors.notifiers import DeliveryError
from episcan.connectors.store import backoffs, outbox
from episcan.connectors.store.backoffs import Backoff
from episcan.connectors.store.outbox import Parcel

_LONGEST_PAUSE = 3600.0  # a mistaken Retry-After must not hold alerts back for days


@dataclass(frozen=True)
class Schedule:
    """Seconds that double from `first` to `longest`. Chance shortens each by up to the share `jitter`."""

    first: float = 1
    longest: float = 300  # the most that an alert waits after its recipient has come back
    jitter: float = 0.5

    def wait(self, failures: int) -> float:
        """After so many failures in a row."""
        doubled: float = self.first * 2 ** min(failures - 1, 30)
        return min(doubled, self.longest) * random.uniform(1 - self.jitter, 1)


# Failed logins lock an account. These allow 3 and 2 in the first 30 s. With no jitter, addresses that were refused
# together are tried again together, in one session.
LOGINS = Schedule(5, 300, jitter=0)
PERMANENT = Schedule(15, 600, jitter=0)


def stamp(name: str, settings: Sequence[object]) -> str:
    """A name that changes with the settings, so that mended ones are tried at once.

    The settings hold secrets. Their digest is slow, and too short to confirm a guess.
    """
    digest = hashlib.scrypt(repr(settings).encode(), salt=name.encode(), n=2**12, r=8, p=1, dklen=2)
    return f"{name} {digest.hex()}"


@dataclass(frozen=True)
class Names:
    """What a recipient's back-offs are stored under. Recipients with one `server` or `sender` back off together."""

    own: str
    server: str
    sender: str

    @property
    def retries(self) -> str:
        """That of the messages which have failed before. It lets a new one pass."""
        return f"{self.own} retries"

    def member(self, member: str) -> str:
        """That of one member."""
        return f"{self.own} to {member}"


class Pace:
    """A recipient's back-offs, as one transaction read them."""

    def __init__(self, connection: sa.Connection, names: Names, members: Sequence[str], schedule: Schedule) -> None:
        self._names, self._members, self._schedule = names, members, schedule
        wanted = {names.server, names.sender, names.retries, *map(names.member, members)}
        self._stored: Mapping[str, Backoff] = backoffs.read(connection, wanted)
        self._claimed = False

    def stopped(self, now: float) -> Backoff | None:
        """The back-off that holds everything back, if any."""
        return next(
            (each for each in map(self._of, (self._names.server, self._names.sender)) if each.until > now), None
        )

    def due(self, connection: sa.Connection, recipient: str, now: float, limit: int) -> list[Parcel]:
        """The parcels that no narrower back-off holds."""
        held = [each for each in self._members if self._of(self._names.member(each)).until > now]
        return outbox.due(connection, recipient, now, limit, held, retries=self._of(self._names.retries).until <= now)

    def claim(self, connection: sa.Connection, now: float) -> None:
        """Count a login as failed before it is tried, so that neither a crash nor another courier adds to the tries."""
        before = self._of(self._names.server)
        wait = (PERMANENT if before.permanent else self._schedule).wait(before.failures + 1)
        backoffs.keep(
            connection, self._names.server, replace(before, failures=before.failures + 1, until=now + wait), now
        )
        self._claimed = True

    def succeeded(self, connection: sa.Connection, parcel: Parcel) -> None:
        """Clear what a delivery disproves."""
        names = self._names
        self._clear(connection, names.server, names.sender, names.retries, names.member(parcel.member))

    def failed(self, connection: sa.Connection, parcel: Parcel, error: DeliveryError, now: float) -> tuple[float, bool]:
        """Record a failure. Gives the seconds until the parcel's next try, and whether the whole recipient waits."""
        names, blame = self._names, error.blame
        schedule = PERMANENT if error.permanent else self._schedule

        def extend(name: str, pause: float = 0) -> float:
            failures = self._of(name).failures + 1
            wait = max(schedule.wait(failures), pause)
            backoffs.keep(connection, name, Backoff(failures, now + wait, str(error), error.permanent), now)
            return wait

        # A suspect failure of one message, over and over, is that message's. Only new ones speak against the server.
        if blame == "server" or error.retry_after or (blame == "suspect" and not parcel.attempts):
            return extend(names.server, min(error.retry_after or 0, _LONGEST_PAUSE)), True
        if blame == "sender":
            self._clear(connection, names.server)
            return extend(names.sender), True
        if blame in ("member", "unknown"):  # the server was reached
            self._clear(connection, names.server, names.sender)
        elif self._claimed:
            backoffs.keep(connection, names.server, self._of(names.server), now)
        if blame == "member":
            return extend(names.member(parcel.member)), False
        if blame != "message" and parcel.attempts:
            self._slow_retries(connection, parcel, now)
        return schedule.wait(parcel.attempts + 1), False

    def pause(self, connection: sa.Connection, error: DeliveryError, now: float) -> float:
        """Leave the whole recipient alone for as long as it asked, and give the seconds."""
        wait = min(error.retry_after or 0, _LONGEST_PAUSE)
        backoffs.keep(connection, self._names.server, Backoff(0, now + wait, str(error)), now)
        return wait

    def _slow_retries(self, connection: sa.Connection, parcel: Parcel, now: float) -> None:
        """The wait grows only as different messages fail, so one that always does cannot lengthen another's."""
        before = self._of(self._names.retries)
        failures = before.failures + (before.key != parcel.key)
        until = now + self._schedule.wait(failures + 1)
        backoffs.keep(connection, self._names.retries, Backoff(failures, until, key=parcel.key), now)

    def _of(self, name: str) -> Backoff:
        return self._stored.get(name, Backoff())

    def _clear(self, connection: sa.Connection, *names: str) -> None:
        claimed = [self._names.server] if self._claimed else []
        backoffs.clear(connection, {*names} & {*self._stored, *claimed})
