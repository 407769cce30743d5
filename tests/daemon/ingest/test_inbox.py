"""A watched folder: in the running service, and step by step where a moment matters."""

import os
import time

import pytest

from episcan.connectors.files.folder import Folder
from episcan.connectors.store import exports, faults, leases
from episcan.daemon.ingest.inbox import Inbox
from tests import town
from tests.town import line_list


def watching(desk, **keys):
    """The folder, and a function that takes all that is finished in it."""
    folder = desk.settings.with_name("inbox")
    folder.mkdir(exist_ok=True)
    desk.tables["streams.fever"] |= {"inbox": folder, "inbox_pause": 0} | keys
    desk.reload()
    held = desk.write(leases.renew, "test", ["feeds:fever"], 60)
    inbox = Inbox(folder, [desk.setup.streams["fever"]], desk.setup, desk.ingest, lambda: held, lambda: None)

    def look():
        inbox.step()
        while not inbox.step():
            pass

    return folder, look


def names(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())


def notices(desk):
    return [(each.kind, each.event) for each in reversed(desk.read(faults.read_notices, ["fever"]))]


def test_two_streams_share_a_nightly_export_and_a_bad_file_raises_a_notice(daemon, topics, tmp_path):
    folder = tmp_path / "inbox"
    tables = town.tables(tmp_path, kafka=topics.settings | {"notices_topic": f"{topics.counts}.notices"})
    own = tables["streams.fever"] | {"inbox": "inbox", "inbox_mode": "sync", "inbox_pause": 0.2}
    for name in ("fever", "rash"):
        tables[f"streams.{name}"] = own | {"reading": {"where": f"illness={name}", "columns": {"area": "Ward"}}}
    service = daemon(tables)
    service.until(folder.is_dir)

    def drop(rows):
        path = town.write_rows(folder / "export.csv", [{"Ward": each["area"]} | each for each in rows], columns)
        service.until(lambda: not path.exists())
        return [service.get(f"streams/{name}")["total_cases"] for name in ("fever", "rash")]

    columns, rows = ["case_id", "Ward", "date", "illness"], line_list(range(10), illness="fever")
    rows[7]["illness"] = "rash"
    assert drop(rows) == [39, 1]
    assert drop([*rows[:8], rows[8] | {"illness": "rash", "area": "secret-ward"}, *rows[9:]]) == [39, 1]
    assert "secret-ward" in (folder / "failed" / "export.csv.txt").read_text()
    [notice] = service.get("notices", status="open", stream="fever")
    assert (notice["kind"], notice["subject"]) == ("file_failed", 'File "export.csv"')
    assert "export.csv" in service.http.get("/").text

    assert drop(rows[:7] + rows[8:]) == [39, 0]
    assert '0 new, 0 changed, 1 withdrawn in stream "rash"' in (folder / "done" / "export-2.csv.txt").read_text()
    assert service.get("notices", status="open") == []
    service.until(lambda: service.metric("episcan_outbox_depth") == 0)
    published = topics.read(f"{topics.counts}.notices")
    assert sorted(each["event"] for each in published) == ["ended", "ended", "opened", "opened"]
    assert "secret-ward" not in service.log + str(published)


@pytest.mark.parametrize("mode", [None, "total", "sync"])
def test_a_file_counts_once_though_the_service_dies_before_moving_it(desk, monkeypatch, mode):
    folder, look = watching(desk, inbox_mode=mode)
    town.write_rows(folder / "a.csv", line_list(range(5)))
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Folder, "put_away", lambda *_: exit())
        look()
    assert (desk.state.total_cases, names(folder)) == (20, ["a.csv"])
    watching(desk)[1]()
    assert (desk.state.total_cases, names(folder)) == (20, ["done/a.csv", "done/a.csv.txt"])


def test_a_file_that_is_being_written_is_left_alone(desk):
    folder, look = watching(desk)
    for name in ("a.csv.part", ".a.csv.x7Gq", "~$a.xlsx"):
        (folder / name).write_text("area,date\n00,2024-03-01\n")
    with (folder / "b.csv").open("w") as file:
        file.write("area,date\n00,2024-03-01\n")
        file.flush()
        look()
        assert desk.state.total_cases == 0
        file.write("01,2024-03-01\n")
    look()
    assert (desk.state.total_cases, len(names(folder))) == (2, 5)


def test_a_file_is_finished_once_it_has_rested_and_the_oldest_goes_first(tmp_path):
    folder = Folder(tmp_path, pause=30)
    for name, modified in (("a.csv", 200), ("b.csv", 100)):
        (tmp_path / name).write_text("area")
        os.utime(tmp_path / name, (modified, modified))
    assert [folder.finished(now) for now in (0, 29)] == [None, None]
    assert folder.finished(31).name == "b.csv"
    (tmp_path / "b.csv").write_text("area,date")
    folder.put_away(folder.finished(32), "done", "")
    assert (folder.finished(61), folder.finished(63).name) == (None, "b.csv")


def test_a_file_that_fails_late_counts_nothing(desk, store_url):
    folder, look = watching(desk, strata=["sex"], max_strata=2)
    rows = [each | {"sex": sex} for each, sex in zip(line_list([0]), "FMFX", strict=True)]
    town.write_rows(folder / "a.csv", rows)
    (folder / "b\udcff.csv").write_bytes(b"\x1f\x8b")
    look()
    assert (desk.state.total_cases, notices(desk)) == (0, [("file_failed", "opened")] * 2)
    assert "line 5: the stream already has 2 combinations" in (folder / "failed" / "a.csv.txt").read_text()


def test_a_grown_file_is_not_counted_twice_and_a_cut_one_erases_nothing(desk):
    folder, look = watching(desk)
    for name, days in (("a.csv", 10), ("b.csv", 11)):
        town.write_rows(folder / name, line_list(range(days)))
        look()
    assert (desk.state.total_cases, "--mode sync" in (folder / "failed" / "b.csv.txt").read_text()) == (40, True)
    _, look = watching(desk, inbox_mode="sync")
    (folder / "failed" / "b.csv").rename(folder / "b.csv")
    look()
    town.write_rows(folder / "c.csv", line_list(range(11))[::2])
    look()
    assert (desk.state.total_cases, "cut short" in (folder / "failed" / "c.csv.txt").read_text()) == (44, True)


def test_an_overdue_file_raises_one_notice_which_ends_when_a_file_comes_or_the_inbox_goes(desk):
    folder, look = watching(desk, inbox_overdue=3600)
    desk.write(exports.note_filed, "fever", time.time() - 3500)
    look()
    assert notices(desk) == []
    desk.write(exports.note_filed, "fever", time.time() - 3700)
    look()
    watching(desk)[1]()
    assert notices(desk) == [("file_overdue", "opened")]
    town.write_rows(folder / "a.csv", line_list([0]))
    look()
    assert notices(desk) == [("file_overdue", "opened"), ("file_overdue", "ended")]

    desk.write(exports.note_filed, "fever", time.time() - 3800)
    look()
    desk.tables["streams.fever"] = {"map": "town"}
    desk.reload()
    assert [each.outcome for each in desk.read(faults.read_notices, ["fever"])] == ["withdrawn", None, "passed", None]


def test_a_folder_that_cannot_be_used_raises_a_notice(desk):
    folder, look = watching(desk)
    folder.rmdir()
    folder.write_text("")
    look()
    assert notices(desk) == [("file_failed", "opened")]
