"""Connections, transactions and migrations, alike on SQLite and PostgreSQL."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from itertools import chain
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import sqlalchemy as sa
from sqlalchemy.exc import DBAPIError, SQLAlchemyError

from episcan.config.connections import Store
from episcan.connectors.store.sqlite import File
from episcan.engine.errors import InputError

if TYPE_CHECKING:
    from episcan.connectors.store.postgresql.server import Server

T = TypeVar("T")

_MIGRATION_LOCK = 0x6570697363616E  # "episcan", as a PostgreSQL advisory lock
_ROWS_AT_ONCE = 250
_ITEMS_UNHEARD = 50_000
_LEAST_STALL_SECONDS = 5  # a busy instance can pause for nearly this long between two statements
_ROOM_BYTES = 2**20  # a disk that was full counts as full until it has this much room


class StoreUnavailableError(Exception):
    """The store could not be reached or written. The transaction may be tried again."""

    summary = "the store is unavailable"
    """Names no host or file, so anyone may be told."""


class DiskFullError(StoreUnavailableError):
    """The transaction was rolled back for want of disk space."""

    summary = "the store's disk is full"


class Database:
    """The store's database. Nothing connects until it is used."""

    def __init__(self, settings: Store) -> None:
        self._backend = _backend(settings)
        self.name = self._backend.name
        self.file = self._backend.path if isinstance(self._backend, File) else None
        self.write_failure: str | None = None
        """The `summary` of the last failure of a write, until one succeeds. A full disk must also have room again."""

    @property
    def breaks(self) -> int:
        """Rises when a connection is lost, or leads to another server than before. That may lack the last commits."""
        return self._backend.breaks

    @contextmanager
    def _guarded(self, transaction: AbstractContextManager[sa.Connection]) -> Iterator[sa.Connection]:
        try:
            with transaction as connection:
                yield connection
        except (DBAPIError, sa.exc.TimeoutError) as error:
            if self._backend.is_full(getattr(error, "orig", None)):
                raise DiskFullError(
                    f"the disk is full under the store at {self.name} ({_cause(error)}); make room on it. "
                    "All that was acknowledged is kept"
                ) from None
            raise StoreUnavailableError(f"the store at {self.name} failed: {_cause(error)}") from None

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """A transaction that commits when the block ends without an error."""
        try:
            with self._guarded(self._backend.transaction(writing=True)) as connection:
                yield connection
        except StoreUnavailableError as error:
            if self.write_failure != DiskFullError.summary:  # which may well be the cause of this one
                self.write_failure = error.summary
            raise
        # A small write, such as a lease's, can succeed on a full disk.
        if self.write_failure != DiskFullError.summary or self._backend.has_room(_ROOM_BYTES):
            self.write_failure = None

    def reading(self) -> AbstractContextManager[sa.Connection]:
        """A consistent snapshot, which blocks no writer."""
        return self._guarded(self._backend.transaction(writing=False))

    def refuse_standbys(self) -> None:
        """From now on, even read only from a server that takes writes. The first write has the same effect."""
        if not isinstance(self._backend, File):
            self._backend.for_writes = True

    def end_stalled(self) -> int:
        """Roll back the transactions of instances that froze while they held locks, and say how many there were.

        PostgreSQL's own timeout covers a client that stops between statements, but not one that stops inside one.
        """
        if isinstance(self._backend, File):
            return 0
        with self.reading() as connection:
            return self._backend.end_stalled(connection)

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        """Refuse a second service on one SQLite file. The lock dies with its process."""
        from filelock import FileLock, Timeout

        if self.file is None:
            yield
            return
        if not self.file.parent.is_dir():
            raise InputError(f"the store's folder {self.file.parent} does not exist")
        try:
            held = FileLock(f"{self.file.resolve()}-lock", thread_local=False).acquire(timeout=0)
        except Timeout:
            raise InputError(
                f"another episcan is using {self.file}; stop it, or use PostgreSQL to run several instances"
            ) from None
        except OSError as error:
            raise InputError(f"the store {self.file} cannot be locked: {error.strerror}") from None
        with held:
            yield

    def format_version(self) -> str | None:
        """The stored format's version, or None for an empty database. It writes nothing.

        Raises:
            InputError: For a database from a newer release, or of another program.
        """
        if self.file and not self.file.exists():
            return None
        with self._inspecting() as connection:
            if not self.file and connection.scalar(sa.text("SHOW server_encoding")) != "UTF8":
                raise InputError(f"{self.name} cannot hold every report's text; create it with ENCODING 'UTF8'")
            names = sa.inspect(connection).get_table_names()
            if "alembic_version" not in names:
                if names:
                    raise InputError(f"{self.name} holds another program's tables; give episcan a database of its own")
                return None
            found: str | None = connection.scalar(sa.text("SELECT version_num FROM alembic_version"))
        if found not in (known := formats()):
            raise InputError(
                f"{self.name} has format {found}, from a newer release of episcan; this one reads up to {known[0]}. "
                "Upgrade episcan, or restore a backup. The database was not changed"
            )
        return found

    def _inspecting(self) -> AbstractContextManager[sa.Connection]:
        return self._guarded(self._backend.inspecting()) if isinstance(self._backend, File) else self.reading()

    @contextmanager
    def migrating(self) -> Iterator[sa.Connection]:
        """A transaction for `upgrade`. Instances that start together take turns in it."""
        self.format_version()
        with self.writing() as connection:
            if not self.file:
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
            yield connection

    def migrate(self) -> None:
        """Create or upgrade the tables, in one transaction."""
        with self.migrating() as connection:
            upgrade(connection)

    def close(self) -> None:
        """Close idle connections."""
        self._backend.close()


def formats() -> list[str]:
    """The versions of the stored format that this release reads, from its own back to the first."""
    from alembic.script import ScriptDirectory

    return [script.revision for script in ScriptDirectory.from_config(_alembic()).walk_revisions()]


def upgrade(connection: sa.Connection, version: str = "head") -> None:
    """Run the migrations up to a version."""
    from alembic import command

    command.upgrade(_alembic(connection), version)


def _alembic(connection: sa.Connection | None = None) -> Any:
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
    return config


def _cause(error: SQLAlchemyError) -> str:
    """The driver's first line. Later lines can quote a row."""
    return (str(getattr(error, "orig", None) or error).splitlines() or [type(error).__name__])[0]


def _backend(settings: Store) -> "File | Server":
    url = settings.url.get_secret_value()
    if url.startswith("sqlite"):
        return File(sa.make_url(url))
    try:
        from episcan.connectors.store.postgresql.server import Server
    except ImportError:
        raise InputError("a PostgreSQL store needs the postgres extra: pip install '.[postgres]'") from None
    return Server(url, max(settings.lease_seconds, _LEAST_STALL_SECONDS))


def clock(connection: sa.Connection) -> float:
    """The time on the one clock that all instances share."""
    if connection.dialect.name == "sqlite":
        return time.time()
    return float(connection.execute(sa.select(sa.extract("epoch", sa.func.clock_timestamp()))).scalar_one())


def keep_alive(connection: sa.Connection, items: Sequence[T]) -> Iterator[T]:
    """The items of a long loop within a transaction, which would otherwise be ended as that of a frozen instance."""
    for first in range(0, len(items), _ITEMS_UNHEARD):
        connection.execute(sa.select(1))
        yield from items[first : first + _ITEMS_UNHEARD]


def upsert(
    connection: sa.Connection,
    table: sa.Table,
    rows: Sequence[Mapping[str, Any]],
    *,
    add: Sequence[str] = (),
    replace: Sequence[str] = (),
) -> None:
    """Insert rows. Where the key exists, `add` to some columns, `replace` others, and keep the rest."""
    if rows:
        names = list(rows[0])
        upsert_tuples(connection, table, names, [tuple(row[name] for name in names) for row in rows], add, replace)


def upsert_tuples(
    connection: sa.Connection,
    table: sa.Table,
    names: Sequence[str],
    rows: list[tuple[Any, ...]],
    add: Sequence[str] = (),
    replace: Sequence[str] = (),
) -> None:
    """As `upsert`. The rows go straight to the driver, as SQLAlchemy's work on each would cost more than storing it."""
    on_sqlite = connection.dialect.name == "sqlite"
    slots = f"({', '.join('?' if on_sqlite else '%s' for _ in names)})"
    columns, key = (", ".join(f'"{name}"' for name in each) for each in (names, table.primary_key.columns.keys()))
    changes = [f'"{name}" = {table.name}."{name}" + excluded."{name}"' for name in add]
    changes += [f'"{name}" = excluded."{name}"' for name in replace]
    action = f"UPDATE SET {', '.join(changes)}" if changes else "NOTHING"

    def insert(groups: list[tuple[Any, ...]], size: int) -> None:
        if groups:
            values = ", ".join([slots] * size)
            statement = f"INSERT INTO {table.name} ({columns}) VALUES {values} ON CONFLICT ({key}) DO {action}"
            connection.exec_driver_sql(statement, groups)

    # sqlite3 gives up the GIL for each statement, and on a busy machine the wait to get it back outweighs one row.
    together = on_sqlite or (len(rows) >= _ROWS_AT_ONCE and _better_together(connection, table, names, rows))
    whole = len(rows) - len(rows) % _ROWS_AT_ONCE if together else 0
    insert([tuple(chain(*rows[at : at + _ROWS_AT_ONCE])) for at in range(0, whole, _ROWS_AT_ONCE)], _ROWS_AT_ONCE)
    insert(rows[whole:], 1)


def _better_together(
    connection: sa.Connection, table: sa.Table, names: Sequence[str], rows: list[tuple[Any, ...]]
) -> bool:
    """Behind a pooler, PostgreSQL would plan each row's statement anew. But one statement may meet a key only once."""
    if getattr(connection.connection.driver_connection, "prepare_threshold", None) is not None:
        return False
    key = itemgetter(*map(names.index, table.primary_key.columns.keys()))
    return len(set(map(key, rows))) == len(rows)
