"""The store goes away, fills its disk, or goes back in time."""

import os
import resource
import shutil
import signal
import sqlite3
import subprocess
import uuid
from contextlib import closing, contextmanager

import psycopg
import pytest

from episcan.config.connections import Store
from episcan.connectors.files.folder import DONE, Dropped, Folder
from episcan.connectors.store.backup import back_up, restore
from episcan.connectors.store.database import Database, DiskFullError
from episcan.engine.errors import InputError
from tests import town
from tests.connectors.store.desk import Desk
from tests.faults.drill import Drill
from tests.faults.launcher import Trap


@contextmanager
def stopped(postgres):
    postgres.stop()
    try:
        yield
    finally:
        postgres.start()


@contextmanager
def small_disk(folder, megabytes):
    """Whether a tmpfs could be mounted on the folder."""
    folder.mkdir()
    command = ["mount", "-t", "tmpfs", "-o", f"size={megabytes}m", "tmpfs", folder]
    mounted = shutil.which("mount") and subprocess.run(command, capture_output=True, check=False).returncode == 0
    try:
        yield mounted
    finally:
        if mounted:
            subprocess.run(["umount", "--lazy", folder], check=True)


@contextmanager
def filled(folder):
    """Writes until the disk refuses. The service writes too, so the room cannot be measured beforehand."""
    filler = folder / "filler"
    with filler.open("wb", buffering=0) as file, pytest.raises(OSError, match="No space left"):
        while True:
            file.write(bytes(2**20))
    yield
    filler.unlink()


@contextmanager
def no_file_may_grow(service, size):
    limits = resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (size, limits[1]))
    yield
    resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, limits)


def ride_out_a_full_disk(drill, service, full, said="disk is full"):
    drill.send(town.baseline())
    drill.settled(service)
    padding = [town.report("15", 0, 0, id=f"padding-{number}") for number in range(3000)]  # more than any free page
    with full():
        drill.send(town.outbreak() + padding)
        service.logs("reading Kafka failed")
        refused = service.http.post("/api/v1/reports", json=[town.report("00", 19), *padding])
        assert refused.status_code == 503 and said in refused.json()["detail"]
        service.until(lambda: said in service.http.get("/readyz").text)
        assert service.http.get("/healthz").is_success
    service.until(service.ready)
    drill.verify(service)


def test_the_disk_fills_under_sqlite(tmp_path, broker):
    disk = tmp_path / "disk"
    with small_disk(disk, 16) as mounted, Drill(tmp_path, f"sqlite:///{disk / 'store.db'}", broker) as drill:
        if not mounted:
            pytest.skip("mounting a tmpfs is not allowed here; a limit on file size stages the same")
        service = drill.start()
        ride_out_a_full_disk(drill, service, lambda: filled(disk))
        assert "the disk is full under the store" in service.log


def stay_full_until_there_is_room(desk, disk):
    with filled(disk):
        with pytest.raises(DiskFullError, match="make room"):
            desk.post([town.report("15", 0, 0, id=str(number)) for number in range(3000)])
        desk.query("SELECT 1")
        desk.write(lambda _: None)
        assert desk.database.write_failure == "the store's disk is full", "a write that needs no room proves none"
    desk.write(lambda _: None)
    assert desk.database.write_failure is None


@pytest.fixture
def disk(tmp_path):
    with small_disk(tmp_path / "disk", 4) as mounted:
        yield tmp_path / "disk" if mounted else pytest.skip("mounting a tmpfs is not allowed here")


def test_a_full_disk_is_named_in_writing_in_opening_and_in_filing(tmp_path, disk):
    with closing(Desk(tmp_path, f"sqlite:///{disk / 'store.db'}")) as desk:
        stay_full_until_there_is_room(desk, disk)
    (disk / "counts.csv").touch()
    with filled(disk):
        with pytest.raises(DiskFullError):
            desk.database.migrate()
        with pytest.raises(OSError, match="No space"):
            Folder(disk, 0).put_away(Dropped.at(disk / "counts.csv"), DONE, "counted")
    assert not list((disk / DONE).iterdir())


def test_a_backup_is_whole_or_absent_however_little_room_there_is(tmp_path, disk):
    file, outcomes = disk / "backup.db", set()
    with closing(Desk(tmp_path, f"sqlite:///{tmp_path / 'store.db'}")) as desk:
        desk.post([town.report("15", 0, id=str(number)) for number in range(3000)])
        back_up(desk.database, file)
        size = file.stat().st_size
        for share in (0, 0.5, 1.5, 1.9, 3):
            file.unlink(missing_ok=True)
            with filled(disk):
                os.truncate(disk / "filler", (disk / "filler").stat().st_size - int(share * size))
                try:
                    back_up(desk.database, file)
                except InputError as error:
                    outcomes.add(str(error).partition(". ")[0])
                    assert os.listdir(disk) == ["filler"]
                else:
                    assert file.stat().st_size == size
    assert outcomes == {f"{file} cannot be written: the disk is full"}
    with closing(Database(Store(url=f"sqlite:///{disk / 'restored.db'}"))) as target:
        with filled(disk), pytest.raises(DiskFullError, match=r"restored\.db"):
            restore(target, file)
        restore(target, file)


def test_sqlite_meets_a_limit_on_file_size(on_sqlite, tmp_path):
    service, log = on_sqlite.start(), tmp_path / "store.db-wal"
    ride_out_a_full_disk(on_sqlite, service, lambda: no_file_may_grow(service, log.stat().st_size), "unavailable")


def test_the_disk_fills_under_postgresql(tmp_path, postgres, broker):
    name = f"small_{uuid.uuid4().hex}"
    disk, server = postgres.folder / name, f"postgresql://episcan@127.0.0.1:{postgres.port}"
    with small_disk(disk, 32) as mounted, psycopg.connect(f"{server}/postgres", autocommit=True) as admin:
        if not mounted:
            pytest.skip("mounting a tmpfs is not allowed here")
        os.chown(disk, postgres.folder.stat().st_uid, -1)
        admin.execute(f"CREATE TABLESPACE {name} LOCATION '{disk}'")
        admin.execute(f"CREATE DATABASE {name} TABLESPACE {name}")
        try:
            with closing(Desk(tmp_path, f"{server}/{name}")) as desk:
                stay_full_until_there_is_room(desk, disk)
            with Drill(tmp_path, f"{server}/{name}", broker) as drill:
                service = drill.start()
                ride_out_a_full_disk(drill, service, lambda: filled(disk))
                assert "the disk is full under the store" in service.log and "No space left" in service.log
        finally:
            admin.execute(f"DROP DATABASE {name} WITH (FORCE)")
            admin.execute(f"DROP TABLESPACE {name}")


@pytest.mark.parametrize("transaction", ["counts", "signals", "delivery"])
def test_postgresql_crashes_in_a_commit(on_postgres, postgres, transaction):
    drill = on_postgres
    drill.send(town.baseline() + town.outbreak(), bad=[b"{"])
    step = "DELETE outbox" if transaction == "delivery" else "commit"
    service = drill.start(wait=False, trap=Trap(transaction, step, signal.SIGSTOP))
    service.trapped()
    with stopped(postgres):
        service.process.send_signal(signal.SIGCONT)
        service.logs("will be tried again")
        service.logs('"started"')
        assert [service.http.get(route).status_code for route in ("/healthz", "/readyz")] == [200, 503]
        assert service.metric("episcan_store_up") == 0
        assert service.http.post("/api/v1/reports", json=[town.report("00", 19)]).status_code == 503
        drill.send([town.report("15", 3)])
    drill.verify(service)


@pytest.fixture
def replicated(on_postgres, postgres):
    """A drill, its service settled on the baseline, and a function that fails over to a copy of the server as it is."""
    service = on_postgres.start()
    on_postgres.send(town.baseline())
    on_postgres.settled(service)
    data, replica = postgres.folder / "data", postgres.folder / "replica"
    with stopped(postgres):
        subprocess.run(["cp", "-a", data, replica], check=True)

    def fail_over():
        with stopped(postgres):
            shutil.rmtree(data)
            replica.rename(data)

    return on_postgres, service, fail_over


def test_a_failover_loses_the_last_commits(replicated):
    drill, service, fail_over = replicated
    drill.send(town.outbreak(), partition=0)
    [alert] = drill.verify(service)
    fail_over()
    service.until(lambda: drill.query("SELECT sequence FROM alerts"))
    assert {each["id"] for each in drill.verify(service)} == {alert["id"]}


def test_an_instance_sleeps_through_a_failover_and_other_reports_take_the_lost_ones_place(replicated):
    drill, service, fail_over = replicated
    service.post("reports", [town.report("15", 19)])
    service.settled("fever")
    service.process.send_signal(signal.SIGSTOP)
    fail_over()
    with closing(Desk(drill.folder, drill.tables["store"]["url"])) as other:
        other.post(town.outbreak())
    drill.sent += town.outbreak()
    service.process.send_signal(signal.SIGCONT)
    drill.verify(service)


def test_another_program_locks_the_sqlite_file(on_sqlite, tmp_path):
    service = on_sqlite.start()
    with closing(sqlite3.connect(tmp_path / "store.db", timeout=60, isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")
        on_sqlite.send(town.baseline() + town.outbreak())
        assert service.get("streams/fever")["accepted"] == 0
    on_sqlite.verify(service)
