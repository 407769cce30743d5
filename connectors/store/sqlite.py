"""Transactions on a SQLite file."""

import shutil
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import sqlalchemy as sa

_BUSY_SECONDS = 30  # how long a writer waits for another before the attempt counts as an outage
_LEAST_ROOM = 2**16  # bytes: with less, SQLite cannot even make the index of its log


class File:
    """A SQLite store. Nothing is opened until it is used."""

    breaks = 0

    def __init__(self, url: sa.URL) -> None:
        self.name = url.set(query={}).render_as_string()
        self.path = Path(url.database or "")
        self._engine = _engine(url)
        self._turn = threading.Lock()  # SQLite's busy handler sleeps and retries, so a busy writer could starve others

    @contextmanager
    def transaction(self, writing: bool) -> Iterator[sa.Connection]:
        """One that writes, or a snapshot."""
        with (
            self._turn if writing else nullcontext(),
            self._engine.connect() as connection,
            connection.execution_options(writing=writing).begin(),
        ):
            yield connection

    def inspecting(self) -> AbstractContextManager[sa.Connection]:
        """SQLite's last connection moves what a crash left in the log into the file, unless it is read-only."""
        if not Path(f"{self.path}-wal").exists():
            return self.transaction(writing=False)
        url = sa.URL.create("sqlite", database=self.path.absolute().as_uri(), query={"mode": "ro", "uri": "true"})
        return sa.create_engine(url, poolclass=sa.NullPool).begin()

    def is_full(self, error: BaseException | None) -> bool:
        """Whether the driver's error is for want of disk space. Some of those it calls errors of input and output."""
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        unclear = code in (sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN)
        return code == sqlite3.SQLITE_FULL or (unclear and not self.has_room(_LEAST_ROOM))

    def has_room(self, size: int) -> bool:
        """Whether this many bytes can be written."""
        try:
            return shutil.disk_usage(self.path.resolve().parent).free >= size
        except OSError:
            return True

    def close(self) -> None:
        """Close idle connections."""
        self._engine.dispose()


def _engine(url: sa.URL) -> sa.Engine:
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
