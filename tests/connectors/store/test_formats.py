"""Migrations, and databases that are not this release's."""

import shutil
import sqlite3
from contextlib import closing

import psycopg
import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from episcan.config.connections import Store
from episcan.connectors.store.backup import back_up, restore
from episcan.connectors.store.database import Database, upgrade
from episcan.connectors.store.tables import metadata
from episcan.daemon.queries.counts import read_stream, stored_counts
from episcan.engine.data import Period
from episcan.engine.errors import InputError
from tests import town
from tests.connectors.store.desk import Desk
from tests.naive import ledger


def migrate(url):
    with closing(Database(Store(url=url))) as database:
        database.migrate()


def test_the_migrations_make_the_tables_that_the_code_describes(desk):
    with desk.database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []
        inspector = sa.inspect(connection)
        for name, table in metadata.tables.items():
            assert inspector.get_pk_constraint(name)["constrained_columns"] == table.primary_key.columns.keys()
            assert [each["name"] for each in inspector.get_columns(name)] == table.columns.keys()


def as_first_released(desk):
    """Take away what later formats add. The first format's tables are written today as they were then."""
    with desk.database.writing() as connection:
        first = first_tables()
        for name, table in metadata.tables.items():
            if name not in first:
                connection.execute(sa.text(f"DROP TABLE {name}"))
                continue
            for column in set(table.columns.keys()) - first[name]:
                connection.execute(sa.text(f"ALTER TABLE {name} DROP COLUMN {column}"))
        connection.execute(sa.text("UPDATE alembic_version SET version_num = '0001'"))


def first_tables():
    with sa.create_engine("sqlite://", poolclass=sa.NullPool).begin() as connection:
        upgrade(connection, "0001")
        found = sa.inspect(connection)
        return {name: {each["name"] for each in found.get_columns(name)} for name in found.get_table_names()}


def named(desk, days):
    first = Period.DAY.number(town.START)
    with desk.database.reading() as connection:
        counts = read_stream(connection, desk.setup.streams["fever"], first, first + days - 1, sources=True)
    return ledger.listed(counts, town.AREAS)


def test_an_upgrade_names_the_sources_back_to_the_last_period_that_the_store_cannot_tell(desk):
    unknown = [
        town.report("00", 0, 1, source="north", id="early"),
        town.report("00", 1, 2, source="north"),
        town.report("01", 1, 3, source="south"),
    ]
    known = [
        *(town.report(area, 2, count, source="north") for area, count in (("00", 4), ("01", 0))),
        town.report("00", 3, 5, source="north", id="late"),
        town.report("00", 3, 6, source="south", mode="total"),
        town.report("02", 3, 7),
    ]
    desk.post(unknown + known)
    as_first_released(desk)
    assert stored_counts(desk.setup, "fever", None, None)[1].cases.sum() == 28  # commands read it as it is
    desk.database.migrate()
    assert named(desk, 5) == ledger.by_source(known)

    desk.post([town.report("01", 0, 8, source="north", id="early"), town.report("00", 1, 9, source="south")])
    later = [town.report("01", 3, 1, source="south", id="late"), town.report("00", 4, 2, source="north")]
    desk.post(later)
    assert named(desk, 5) == ledger.by_source(known + later)


def test_a_backup_of_either_format_restores_its_sources(desk, tmp_path):
    reports = [town.report("00", 0, 2, source="north", id=1), town.report("00", 0, 3, source="south", id=2)]
    desk.post(reports)
    back_up(desk.database, tmp_path / "new.db")
    as_first_released(desk)
    back_up(desk.database, tmp_path / "old.db")
    for name in ("new", "old"):
        url = f"sqlite:///{tmp_path / name}-restored.db"
        with closing(Database(Store(url=url))) as database:
            restore(database, tmp_path / f"{name}.db")
        with closing(Desk(tmp_path, url)) as restored:
            assert named(restored, 1) == ledger.by_source(reports)


def test_a_database_from_a_newer_release_is_refused_and_not_changed(desk, store_url, episcan):
    desk.post(town.outbreak())
    desk.write(lambda connection: connection.execute(sa.text("UPDATE alembic_version SET version_num = '9999'")))
    desk.close()

    def contents():
        if desk.database.file:
            return desk.database.file.read_bytes()
        return [desk.query(f"SELECT xmin::text, * FROM {name}") for name in [*metadata.tables, "alembic_version"]]

    before = contents()
    assert "format 9999, from a newer release" in episcan("run", desk.settings, code=2).stderr
    assert contents() == before


def test_a_newer_sqlite_file_is_not_changed_even_with_a_log_left_by_a_crash(tmp_path):
    migrate(f"sqlite:///{tmp_path / 'live.db'}")
    with closing(sqlite3.connect(tmp_path / "live.db", isolation_level=None)) as live:
        live.execute("UPDATE alembic_version SET version_num = '9999'")
        files = [shutil.copy(tmp_path / f"live.db{end}", tmp_path / f"crashed #1.db{end}") for end in ("", "-wal")]
    before = [file.read_bytes() for file in files]
    with pytest.raises(InputError, match="newer release"):
        migrate(f"sqlite:///{files[0]}")
    assert [file.read_bytes() for file in files] == before


def test_another_programs_database_is_refused(store_url):
    with closing(Database(Store(url=store_url))) as database, database.writing() as connection:
        connection.execute(sa.text("CREATE TABLE patients (name TEXT)"))
    with pytest.raises(InputError, match="another program's tables"):
        migrate(store_url)


def test_a_database_whose_encoding_would_refuse_some_reports_is_refused(postgres):
    server = f"postgresql://episcan@127.0.0.1:{postgres.port}"
    with psycopg.connect(f"{server}/postgres", autocommit=True) as admin:
        admin.execute("CREATE DATABASE latin ENCODING 'LATIN1' LOCALE 'C' TEMPLATE template0")
    with pytest.raises(InputError, match="UTF8"):
        migrate(f"{server}/latin")
