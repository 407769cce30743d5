"""Backup and restore. A backup is a SQLite file, whichever database the store is, and restores into either."""

import errno
import os
import sqlite3
import tempfile
from collections.abc import Generator
from contextlib import closing
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from pydantic import SecretStr

from episcan.config.connections import Store
from episcan.connectors.store import leases
from episcan.connectors.store.database import Database, DiskFullError, StoreUnavailableError, upgrade, upsert_tuples
from episcan.engine.errors import InputError

_SMALL_ROWS, _LARGE_ROWS = 5000, 50  # copied at once
# A row of these can hold megabytes.
_LARGE = ("alerts", "analyses", "export_parts", "faults", "feed_notices", "outbox", "positions", "receipts", "signals")


def _file(path: Path) -> Database:
    return Database(
        Store.model_construct(url=SecretStr(sa.URL.create("sqlite", database=str(path.absolute())).render_as_string()))
    )


def back_up(database: Database, path: Path) -> None:
    """Write one snapshot of the store to a new file, which appears only once it is whole. It blocks no writer."""
    if path.exists():
        raise InputError(f"{path} exists, and a backup never overwrites; give another name")
    if (version := database.format_version()) is None:
        raise InputError(f"the store at {database.name} is empty; has the service run?")
    try:
        with tempfile.TemporaryDirectory(prefix=".episcan-backup-", dir=path.parent) as folder:
            partial = Path(folder, "partial")
            partial.touch(0o600)
            with closing(_file(partial)) as copy, copy.writing() as target:
                upgrade(target, version)
                _copy(database, target)
            with closing(sqlite3.connect(partial)) as connection:
                connection.execute("PRAGMA journal_mode = DELETE")  # one file, which read-only media can hold
            partial.rename(path)
        if os.name == "posix":
            descriptor = os.open(path.parent, os.O_RDONLY)
            os.fsync(descriptor)
            os.close(descriptor)
    except (OSError, sqlite3.Error, DiskFullError) as error:
        raise InputError(f"{path} cannot be written: {_cause(error)}") from None


def _cause(error: Exception) -> object:
    codes = getattr(error, "errno", None), getattr(error, "sqlite_errorcode", None)
    if isinstance(error, DiskFullError) or codes in ((errno.ENOSPC, None), (None, sqlite3.SQLITE_FULL)):
        return "the disk is full. A backup needs twice its size for a moment; make room, or write it elsewhere"
    return getattr(error, "strerror", error)


def restore(database: Database, path: Path) -> None:
    """Fill an empty store from a backup, in one transaction, and upgrade it to this release's format."""
    if not path.is_file():
        raise InputError(f"{path} does not exist")
    with closing(_file(path)) as backup:
        version = _verified(backup, path)
        with database.exclusive():
            _refuse_contents(database)
            with database.migrating() as target:
                if sa.inspect(target).get_table_names():
                    raise InputError(f"an episcan has just started on {database.name}; stop it, and empty the store")
                upgrade(target, version)
                _copy(backup, target)
                upgrade(target)
                leases.release(target, None)


def _verified(backup: Database, path: Path) -> str:
    try:
        version = backup.format_version()
        with backup.reading() as connection:
            whole = connection.scalar(sa.text("PRAGMA integrity_check")) == "ok"
    except StoreUnavailableError:
        version, whole = None, False
    if version is None or not whole:
        raise InputError(f"{path} is damaged, or is no backup of episcan's; use another")
    return version


def _refuse_contents(database: Database) -> None:
    if database.format_version() is None:
        return
    with database.reading() as connection:
        running = [] if database.file else sorted(set(leases.owners(connection).values()))
    if running:
        raise InputError(f"another episcan is using {database.name} ({', '.join(running)}); stop it first")
    advice = f"move {database.file.name}* aside" if database.file else "give store.url a new, empty database"
    raise InputError(f"{database.name} is not empty, and a restore never overwrites; {advice}")


def _copy(source: Database, target: sa.Connection) -> None:
    """The tables are read off the target, as they may be of an earlier format than `tables.py` describes."""
    metadata = sa.MetaData()
    metadata.reflect(target, only=lambda name, _: name != "alembic_version")
    with closing(_snapshot(source, metadata.sorted_tables)) as batches:
        for table, rows in batches:
            upsert_tuples(target, table, table.columns.keys(), rows)
    for table in metadata.sorted_tables:
        if target.dialect.name == "postgresql" and (serial := table.autoincrement_column) is not None:
            sequence = sa.func.pg_get_serial_sequence(table.name, serial.name)
            target.execute(sa.select(sa.func.setval(sequence, sa.func.max(serial))))


def _snapshot(source: Database, tables: list[sa.Table]) -> Generator[tuple[sa.Table, list[Any]], None, None]:
    """The transaction is in here, so that a failure to write the rows is not laid to their source."""
    with source.reading() as connection:
        for table in tables:
            query: Any = sa.select(*map(sa.column, table.columns.keys())).select_from(sa.table(table.name))
            at_once = _LARGE_ROWS if table.name in _LARGE else _SMALL_ROWS
            with connection.execute(query.execution_options(yield_per=at_once)) as found:
                for rows in found.partitions():
                    yield table, list(map(tuple, rows))
