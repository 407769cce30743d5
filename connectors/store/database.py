"""Connections, transactions and migrations, alike on SQLite and PostgreSQL."""

import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

import sqlalchemy as sa
from sqlalchemy.exc import ArgumentError, DBAPIError, SQLAlchemyError

from episcan.config.connections import Store
from episcan.engine.errors import InputError

T = TypeVar("T")

_MIGRATION_LOCK = 0x6570697363616E  # "episcan", as a PostgreSQL advisory lock
_BUSY_SECONDS = 30  # how long a writer waits for another before the attempt counts as an outage
_CONNECT_SECONDS = 5
_ROWS_AT_ONCE = 250
_ITEMS_UNHEARD = 50_000
_LEAST_STALL_SECONDS = 5  # a busy instance can pause for nearly this long between two statements
_END_STALLED = sa.text(
    "SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity WHERE datname = current_database() "
    "AND usename = current_user AND application_name = current_setting('application_name') AND backend_xid IS NOT NULL "
    "AND wait_event_type = 'Client' AND state_change < clock_timestamp() - make_interval(secs => :seconds)"
)


class StoreUnavailableError(Exception):
    """The store could not be reached or written. The transaction may be tried again."""


class Database:
    """The store's database. Nothing connects until it is used."""

    def __init__(self, settings: Store) -> None:
        try:
            url = sa.make_url(settings.url.get_secret_value())
        except (ArgumentError, ValueError):
            raise InputError("store.url cannot be read; percent-encode any @, : or / in the password") from None
        self.name = url.set(query={}).render_as_string(hide_password=True)
        self.file = Path(url.database or "") if url.get_backend_name() == "sqlite" else None
        self._stall_seconds = float(max(settings.lease_seconds, _LEAST_STALL_SECONDS))
        self._engine = _sqlite(url) if self.file else _postgresql(url, self._stall_seconds)
        # SQLite's own busy handler sleeps and retries, so a busy writer could starve the others.
        self._turn: AbstractContextManager[Any] = threading.Lock() if self.file else nullcontext()
        self.breaks = 0
        """Rises when a connection is found broken. Its replacement may reach a server that lacks the last commits."""
        sa.event.listen(self._engine, "invalidate", self._note_break)

    def _note_break(self, *_: object) -> None:
        self.breaks += 1

    @contextmanager
    def _transaction(self, engine: sa.Engine | None = None, **options: Any) -> Iterator[sa.Connection]:
        try:
            with (engine or self._engine).connect() as connection, connection.execution_options(**options).begin():
                yield connection
        except (DBAPIError, sa.exc.TimeoutError) as error:
            raise StoreUnavailableError(f"the store at {self.name} failed: {_cause(error)}") from None

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """A transaction that commits when the block ends without an error."""
        with self._turn, self._transaction(writing=True) as connection:
            yield connection

    def reading(self) -> AbstractContextManager[sa.Connection]:
        """A consistent snapshot, which blocks no writer."""
        return self._transaction() if self.file else self._transaction(isolation_level="REPEATABLE READ")

    def end_stalled(self) -> int:
        """Roll back the transactions of instances that froze while they held locks, and say how many there were.

        PostgreSQL's own timeout covers a client that stops between statements, but not one that stops inside one.
        """
        if self.file:
            return 0
        with self._transaction() as connection:
            return int(connection.execute(_END_STALLED, {"seconds": self._stall_seconds}).scalar_one())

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
        """SQLite's last connection moves what a crash left in the log into the file, unless it is read-only."""
        if self.file and Path(f"{self.file}-wal").exists():
            query = {"mode": "ro", "uri": "true"}
            url = sa.URL.create("sqlite", database=self.file.absolute().as_uri(), query=query)
            return self._transaction(sa.create_engine(url, poolclass=sa.NullPool))
        return self.reading()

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
        self._engine.dispose()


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


def _sqlite(url: sa.URL) -> sa.Engine:
    engine = sa.create_engine(url, hide_parameters=True, max_overflow=40, connect_args={"timeout": _BUSY_SECONDS})

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        connection.isolation_level = None  # the driver would begin too late, and never for a read
        connection.execute("PRAGMA synchronous = FULL")  # an acknowledged report survives a power cut
        connection.execute("PRAGMA cache_size = -32000")
        connection.execute("PRAGMA temp_store = MEMORY")  # a statement of many rows keeps a journal of its own
        connection.execute("PRAGMA wal_autocheckpoint = 10000")  # else each large commit is written twice
        connection.execute(f"PRAGMA journal_size_limit = {2**26}")  # gives back the disk that a long reader took

    @sa.event.listens_for(engine, "begin")
    def begin(connection: sa.Connection) -> None:
        writing = connection.get_execution_options().get("writing")
        if writing and not connection.info.get("logging"):
            connection.exec_driver_sql("PRAGMA journal_mode = WAL")  # only now, as it changes the file
            connection.info["logging"] = True
        connection.exec_driver_sql("BEGIN IMMEDIATE" if writing else "BEGIN")

    return engine


def _postgresql(url: sa.URL, stall_seconds: float) -> sa.Engine:
    # A host that vanishes must end in an error, not a hang. The URL may set any of these itself.
    defaults = {
        "connect_timeout": _CONNECT_SECONDS,
        "keepalives_idle": 10,
        "keepalives_interval": 5,
        "tcp_user_timeout": _BUSY_SECONDS * 1000,
        "application_name": "episcan",
    }
    arguments = {key: value for key, value in defaults.items() if key not in url.query}
    try:
        engine = sa.create_engine(
            url, hide_parameters=True, pool_pre_ping=True, max_overflow=20, connect_args=arguments
        )
    except ImportError:
        raise InputError("a PostgreSQL store needs the postgres extra: pip install '.[postgres]'") from None

    @sa.event.listens_for(engine, "begin")
    def begin(connection: sa.Connection) -> None:
        # An instance that freezes inside a transaction must lose its row locks, or it would stall all the others.
        if connection.get_execution_options().get("writing"):
            connection.exec_driver_sql(
                f"SET LOCAL idle_in_transaction_session_timeout = {int(stall_seconds * 1000)};"
                f"SET LOCAL lock_timeout = {_BUSY_SECONDS * 1000}",
                execution_options={"no_parameters": True},
            )

    return engine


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
    whole = len(rows) - len(rows) % _ROWS_AT_ONCE if on_sqlite else 0
    insert([tuple(chain(*rows[at : at + _ROWS_AT_ONCE])) for at in range(0, whole, _ROWS_AT_ONCE)], _ROWS_AT_ONCE)
    insert(rows[whole:], 1)
