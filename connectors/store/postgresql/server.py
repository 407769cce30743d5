"""Transactions on whichever server takes writes now.

Behind a pooler each transaction may meet another session, or another server. So nothing is kept in a session, and each
transaction begins by asking where it is.
"""

import logging
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any, cast

import psycopg
import sqlalchemy as sa
from sqlalchemy.exc import DBAPIError, DisconnectionError

from episcan.connectors.store.postgresql.address import read_address
from episcan.connectors.store.postgresql.hosts import REFUSAL, Hosts, Route, aside, route_name
from episcan.connectors.store.postgresql.link import NO_ANSWER, Link

_BUSY_SECONDS = 30  # how long a writer waits for a lock, or a commit for a standby, before that counts as an outage
_LONGEST_STATEMENT_SECONDS = 3600  # a server that is busy with one for longer is taken to be stuck
_PREPARED_AFTER = 5  # runs of a statement, as psycopg has it
_DISK_FULL = "53100"

# A host that vanishes must end in an error, not a hang. The URL may set any of these itself.
_DEFAULTS = {
    "connect_timeout": 5,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "tcp_user_timeout": _BUSY_SECONDS * 1000,
    "application_name": "episcan",
}
_STARTED = "date_part('epoch', pg_postmaster_start_time())::text"
_WHERE = f"SELECT {REFUSAL}, {_STARTED}, pg_backend_pid()"
_DOING = f"SELECT wait_event_type, wait_event FROM pg_stat_activity WHERE pid = %s AND {_STARTED} = %s"
# PgBouncer can add " - " and the client's address to the application's name.
_END_STALLED = sa.text(
    "SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity WHERE datname = current_database() "
    "AND split_part(application_name, ' - ', 1) = split_part(current_setting('application_name'), ' - ', 1) "
    "AND usename = current_user AND backend_xid IS NOT NULL "
    "AND wait_event_type = 'Client' AND state_change < clock_timestamp() - make_interval(secs => :seconds)"
)

log = logging.getLogger(__name__)


class _OutdatedError(Exception):
    """What worked earlier does not now. It has been forgotten, so another try may find the right server."""


class _Pooled(Link):
    """`breaks` is the server's count of them when this was opened."""

    route: Route
    breaks: int
    used = False


class Server:
    """A PostgreSQL store. Nothing connects until it is used."""

    def __init__(self, url: str, stall_seconds: float) -> None:
        address = read_address(url)
        self.name, self._stall_seconds = address.name, stall_seconds
        self.breaks = 0
        self.for_writes = address.several
        """Whether reads too refuse a standby. A command that only reads may use one, if it is the only host."""
        self._started: str | None = None
        self._engine = sa.create_engine(address.url, hide_parameters=True, max_overflow=20)
        _, parameters = self._engine.dialect.create_connect_args(address.url)
        self._hosts = Hosts(_DEFAULTS | dict(parameters), address.several)
        sa.event.listen(self._engine, "do_connect", self._connect)
        sa.event.listen(self._engine, "checkout", self._refuse_stale)
        sa.event.listen(self._engine, "invalidate", self._note_loss)

    @contextmanager
    def transaction(self, writing: bool) -> Iterator[sa.Connection]:
        """One that writes, or a snapshot."""
        self.for_writes |= writing
        with ExitStack() as stack:
            for again in (True, True, False):  # the host last chosen may prove useless, and so may an idle connection
                with suppress(_OutdatedError):
                    connection = stack.enter_context(self._begun(writing, again))
                    break
            yield connection

    @contextmanager
    def _begun(self, writing: bool, again: bool) -> Iterator[sa.Connection]:
        remembered = self._hosts.has_chosen
        try:
            connection = self._engine.connect()
        except DBAPIError:
            self._hosts.forget()
            if again and remembered:
                raise _OutdatedError from None
            raise
        options: dict[str, Any] = {} if writing else {"isolation_level": "REPEATABLE READ"}
        with connection, connection.execution_options(**options).begin():
            link = cast(_Pooled, connection.connection.driver_connection)
            remembered |= link.used
            link.used, link.judge = True, None
            try:
                self._locate(connection, link, writing)
            except DBAPIError:
                if again and remembered and connection.invalidated:
                    raise _OutdatedError from None
                raise
            yield connection

    def _locate(self, connection: sa.Connection, link: _Pooled, writing: bool) -> None:
        refusal, started, session, *_ = connection.exec_driver_sql(self._opening(writing)).one()
        if refusal and self.for_writes and not self._hosts.any_will_do:
            connection.invalidate()
            advice = "give store.url the server that takes writes, or list all the hosts there"
            raise DBAPIError(None, None, psycopg.OperationalError(f"{route_name(link.route)} {refusal}; {advice}"))
        if self._started not in (None, started):
            self.breaks += 1
            link.breaks = self.breaks
            log.warning("the store's server has changed or restarted, and is now at %s", route_name(link.route))
        self._started = started
        if session == link.info.backend_pid:  # a pooler makes its number up, and would lose prepared statements
            link.prepare_threshold = _PREPARED_AFTER
        link.judge = partial(self._judge, link.route, session, started)

    def _opening(self, writing: bool) -> str:
        if not writing:
            return _WHERE
        # An instance that freezes inside a transaction must lose its row locks, or it would stall all the others.
        return (
            f"{_WHERE}, set_config('idle_in_transaction_session_timeout', '{int(self._stall_seconds * 1000)}', true), "
            f"set_config('lock_timeout', '{_BUSY_SECONDS * 1000}', true)"
        )

    def _connect(self, *_: object) -> Link:
        route = self._hosts.route(self.for_writes)
        link = _Pooled.open(route)
        link.route, link.breaks = route, self.breaks
        return link

    def _refuse_stale(self, link: _Pooled, *_: object) -> None:
        """The pool replaces it. No connection outlasts a break, so they never lead to two servers."""
        if link.used and link.breaks != self.breaks:
            raise DisconnectionError

    def _note_loss(self, link: _Pooled, *_: object) -> None:
        if link.breaks == self.breaks:  # else it is a break that is already known
            self._hosts.forget()
            self.breaks += 1

    def _judge(self, route: Route, session: int, started: str, silence: float) -> str | None:
        """Why to stop waiting for a statement, or None while the server is at work on it."""
        if silence > _LONGEST_STATEMENT_SECONDS:
            return f"a statement took over {_LONGEST_STATEMENT_SECONDS} seconds"
        try:
            with aside(route) as link:
                doing = link.execute(_DOING, (session, started)).fetchone()
            if doing is None or doing[0] == "Client":
                return "the connection carries no answer"
            if self._hosts.replaced(route):
                return f"another host was promoted in the place of {route_name(route)}"
        except psycopg.Error as error:
            crowded = "too many" in str(error) or "connection slots" in str(error)
            return None if crowded and silence < _BUSY_SECONDS else NO_ANSWER
        if doing[1] == "SyncRep" and silence >= _BUSY_SECONDS:
            return "a commit waits for a synchronous standby; start it, or change synchronous_standby_names"
        return None

    def end_stalled(self, connection: sa.Connection) -> int:
        """See `Database.end_stalled`."""
        return int(connection.execute(_END_STALLED, {"seconds": self._stall_seconds}).scalar_one())

    def is_full(self, error: BaseException | None) -> bool:
        """Whether the driver's error is for want of disk space."""
        return getattr(error, "sqlstate", None) == _DISK_FULL

    def has_room(self, size: int) -> bool:
        """Whether about this many bytes can be written. SQL has no way to ask, so it is tried and rolled back."""
        rows = f"SELECT repeat('x', 1000) FROM generate_series(1, {size // 1000})"
        try:
            with self.transaction(writing=True) as connection:
                connection.exec_driver_sql(f"CREATE UNLOGGED TABLE room_{secrets.token_hex(8)} AS {rows}")
                connection.rollback()
        except (DBAPIError, sa.exc.TimeoutError) as error:
            return not self.is_full(getattr(error, "orig", None))
        return True

    def close(self) -> None:
        """Close idle connections."""
        self._engine.dispose()
