"""Real promotions, frozen servers, and PgBouncer in transaction mode."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from threading import Event

import psycopg
import pytest
import sqlalchemy as sa

from episcan.config.connections import Store
from episcan.connectors.store import tables
from episcan.connectors.store.backup import back_up, restore
from episcan.connectors.store.database import Database, StoreUnavailableError, upsert
from episcan.connectors.store.postgresql import link, server
from tests import town
from tests.connectors.store.desk import Desk
from tests.faults.drill import Drill
from tests.pooler import PGBOUNCER, Pooler
from tests.servers import Postgres, until

needs_pgbouncer = pytest.mark.skipif(not PGBOUNCER, reason="pgbouncer is not installed; .ci/run installs it")
QUICK = "?connect_timeout=2"  # the least that libpq allows


@pytest.fixture(scope="module")
def servers():
    with Postgres() as first, Postgres(first, synchronous=True) as second:
        yield [first, second]


@pytest.fixture
def pair(servers):
    """A primary and its synchronous standby. After a promotion, they change places for the next test."""
    old, new = servers
    if new.query("SELECT pg_is_in_recovery()") == [(False,)]:
        old.follow(new, synchronous=True)
        servers.reverse()
    return tuple(servers)


@pytest.fixture
def opened():
    with ExitStack() as stack:
        yield lambda url: stack.enter_context(closing(Database(Store(url=url))))


@pytest.fixture
def impatient(monkeypatch):
    """A silent server is doubted sooner than in use."""
    monkeypatch.setattr(link, "SILENCE_SECONDS", 0.3)
    monkeypatch.setattr(link, "UNJUDGED_SECONDS", 2)


def reached(database):
    """The port of the server that a read goes to."""
    with database.reading() as connection:
        return int(connection.scalar(sa.text("SHOW port")))


def fill_pool(database):
    with database.reading(), database.reading(), database.reading():
        pass


def name_of(url):
    return url.rpartition("/")[2]


def replayed(standby, name):
    """A synchronous standby has each commit, but may not yet show it."""
    until(lambda: standby.query(f"SELECT 1 FROM pg_database WHERE datname = '{name}'"))
    return name


def test_the_host_that_takes_writes_is_chosen_unless_the_url_says_otherwise(pair, opened):
    primary, standby = pair
    name = replayed(standby, name_of(primary.database()))
    listed = standby.address(name, primary)
    queried = f"postgresql://episcan@/{name}?host=127.0.0.1:{standby.port}&host=localhost:{primary.port}"
    for url in (listed, queried, f"{listed}?target_session_attrs=read-write"):
        assert reached(opened(url)) == primary.port
    assert reached(opened(f"{primary.address(name, standby)}?target_session_attrs=standby")) == standby.port

    alone = opened(standby.address(name).replace("episcan@", "episcan:hunter2@"))
    assert reached(alone) == standby.port, "a backup may be taken from a standby"
    for use in (alone.migrate, lambda: reached(alone)):
        with pytest.raises(StoreUnavailableError, match=f":{standby.port} is a standby; give store.url") as refused:
            use()
        assert "hunter2" not in str(refused.value)


def test_open_connections_to_a_server_that_turns_read_only_are_left_for_reads_too(pair, opened):
    primary, standby = pair
    database = opened(primary.address(replayed(standby, name_of(primary.database())), standby))
    fill_pool(database)
    primary.set("default_transaction_read_only", "on")
    try:
        with pytest.raises(StoreUnavailableError, match=f":{primary.port} is read-only; .*:{standby.port} is a st"):
            until(lambda: not reached(database))
    finally:
        primary.set("default_transaction_read_only", "off")
    assert database.breaks
    assert reached(database) == primary.port


def test_a_frozen_primary_is_left_in_mid_statement_and_not_taken_back_when_it_wakes(pair, opened, impatient):
    old, new = pair
    url = old.database(new) + QUICK
    database = opened(url)
    database.migrate()
    fill_pool(database)
    rows = [(f"{number:01000}",) for number in range(10_000)]  # more than the kernel's buffers hold
    with pytest.raises(StoreUnavailableError, match="the server does not answer"), database.writing() as connection:
        old.freeze()
        connection.exec_driver_sql("INSERT INTO stream_areas VALUES ('fever', %s)", rows)
    assert database.write_failure
    new.promote()
    with database.writing():
        assert reached(database) == new.port
    assert database.breaks and database.write_failure is None

    old.thaw()
    assert reached(opened(url)) == new.port, "both take writes now"
    new.stop()
    with pytest.raises(StoreUnavailableError, match=f":{old.port} is an old primary"):
        reached(database)
    new.start()
    assert reached(database) == new.port


def test_a_commit_that_waits_for_a_standby_ends_when_that_is_promoted(pair, opened, impatient):
    old, new = pair
    database = opened(old.database(new))
    database.migrate()
    with pytest.raises(StoreUnavailableError, match="another host was promoted"), database.writing() as connection:
        connection.execute(sa.text("INSERT INTO stream_areas VALUES ('fever', '00')"))
        new.promote()
    assert reached(database) == new.port


def test_a_long_statement_is_waited_for_and_a_connection_that_carries_nothing_is_not(postgres, opened, impatient):
    database, session = opened(postgres.database()), None
    with (
        pytest.raises(StoreUnavailableError, match="carries no answer"),
        ExitStack() as thawing,
        database.writing() as connection,
    ):
        session = connection.scalar(sa.text("SELECT pg_backend_pid() FROM pg_sleep(1)"))
        idle = f"SELECT 1 FROM pg_stat_activity WHERE pid = {session} AND wait_event = 'ClientRead'"
        until(lambda: postgres.query(idle))
        os.kill(session, signal.SIGSTOP)
        thawing.callback(os.kill, session, signal.SIGCONT)
        connection.execute(sa.select(1))
    assert session, "the long statement was answered"
    assert reached(database) == postgres.port


def test_a_commit_does_not_wait_for_ever_for_a_standby_that_is_down(pair, opened, impatient, monkeypatch):
    monkeypatch.setattr(server, "_BUSY_SECONDS", 0)
    primary, standby = pair
    database = opened(primary.database())
    standby.stop()
    try:
        with pytest.raises(StoreUnavailableError, match="waits for a synchronous standby"):
            database.migrate()
    finally:
        standby.start()


def flow_through(drill, service, failover):
    """Reports come through Kafka and over HTTP before, during and after. A batch is resent until it is acknowledged."""
    done, posted = Event(), []

    def post():
        while not done.is_set():
            batch, key = [town.report("15", 0, 0)], {"Idempotency-Key": str(len(posted))}
            until(lambda: service.http.post("/api/v1/reports", json=batch, headers=key).is_success)  # noqa: B023
            posted.extend(batch)

    with ThreadPoolExecutor(1) as pool:
        posting = pool.submit(post)
        try:
            service.until(lambda: posted)
            drill.send(town.baseline())
            failover()
            drill.send(town.outbreak())
            before = len(posted)
            service.until(lambda: len(posted) > before + 1)
        finally:
            done.set()
        posting.result()
    drill.sent += posted
    drill.verify(service)


def test_the_service_follows_a_promotion_and_the_old_primary_comes_back_as_a_standby(pair, tmp_path, broker):
    old, new = pair

    def failover():
        old.stop()
        service.logs(f":{new.port} is a standby")
        assert service.http.get("/readyz").status_code == 503
        new.promote()
        old.follow(new)

    with Drill(tmp_path, old.database(new), broker, partitions=1) as drill:
        service = drill.start()
        flow_through(drill, service, failover)
        assert f"is now at 127.0.0.1:{new.port}" in service.log


@needs_pgbouncer
def test_two_instances_migrate_and_fail_over_behind_a_pooler(pair, tmp_path, broker):
    old, new = pair

    def failover():
        old.stop()
        pooler.lead_to(new)
        second.logs(f":{pooler.port} is a standby")
        new.promote()

    with Pooler(old) as pooler, Drill(tmp_path, pooler.url(old.database()), broker, partitions=2) as drill:
        first, second = (drill.start(name, wait=False) for name in "ab")
        for each in (first, second):
            each.until(each.ready)
        flow_through(drill, second, failover)
        assert "prepared statement" not in first.log + second.log


@needs_pgbouncer
def test_a_change_of_server_behind_a_pooler_is_a_break_though_no_connection_is_lost(pair, opened):
    old, new = pair
    with Pooler(old) as pooler:
        database = opened(pooler.url(old.database()))
        database.migrate()
        new.promote()
        assert (reached(database), database.breaks) == (old.port, 0)
        pooler.lead_to(new)
        until(lambda: reached(database) == new.port)
        assert database.breaks == 1


@needs_pgbouncer
def test_nothing_is_left_in_a_poolers_sessions_by_counting_backup_and_restore(postgres, tmp_path, opened):
    with Pooler(postgres, default_pool_size=3) as pooler:
        url, copy = pooler.url(postgres.database()), pooler.url(postgres.database())
        with closing(Desk(tmp_path, url)) as desk:
            fill_pool(desk.database)
            for day in range(8):  # psycopg prepares a statement at its sixth use
                desk.post(town.baseline([day]))
            desk.post([town.report("15", 0, id=str(number)) for number in range(600)])  # several rows to a statement
            twice = [{"stream": "fever", "reason": "invalid", "total": 1}] * 300
            desk.write(lambda connection: upsert(connection, tables.rejection_totals, twice, add=["total"]))
            assert desk.query("SELECT total FROM rejection_totals") == [(300,)]
            back_up(desk.database, tmp_path / "backup.db")
            restore(opened(copy), tmp_path / "backup.db")
            with closing(Desk(tmp_path, copy)) as restored:
                assert restored.cases() == desk.cases() and restored.state.total_cases == 8 * 40 + 600
        left = (
            "SELECT current_setting('lock_timeout'), current_setting('idle_in_transaction_session_timeout'), "
            "current_setting('transaction_isolation'), (SELECT count(*) FROM pg_prepared_statements), "
            "(SELECT count(*) FROM pg_cursors), "
            "(SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid())"
        )
        with ExitStack() as stack:
            for _ in range(3):
                assert stack.enter_context(psycopg.connect(url)).execute(left).fetchone() == (
                    "0",
                    "0",
                    "read committed",
                    0,
                    0,
                    0,
                )


@needs_pgbouncer
@pytest.mark.parametrize("add_host", [0, 1])
def test_a_frozen_instance_loses_its_locks_behind_a_pooler_and_other_programs_do_not(postgres, add_host):
    with Pooler(postgres, application_name_add_host=add_host) as pooler:
        url = pooler.url(postgres.database())
        with (
            closing(server.Server(url.replace("postgresql:", "postgresql+psycopg:"), stall_seconds=0)) as store,
            psycopg.connect(url) as other,
            closing(psycopg.connect(url, application_name="episcan")) as frozen,
        ):
            for each in (other, frozen):
                each.execute("SELECT txid_current()")

            def ended():
                with store.transaction(writing=False) as connection:
                    return store.end_stalled(connection)

            assert until(ended) == 1
            other.execute("SELECT 1")
            with pytest.raises(psycopg.OperationalError):
                until(lambda: not frozen.execute("SELECT 1"))


@needs_pgbouncer
def test_a_frozen_pooler_is_left_for_another(postgres, opened, impatient):
    with Pooler(postgres) as first, Pooler(postgres) as second:
        direct = postgres.database()
        database = opened(
            first.url(direct).replace(f":{first.port}/", f":{first.port},127.0.0.1:{second.port}/") + QUICK
        )
        fill_pool(database)
        first.process.send_signal(signal.SIGSTOP)
        assert reached(database) == postgres.port
        assert database.breaks
