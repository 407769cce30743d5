"""The store and the backup that each release wrote open whole. `story.py` tells what they hold."""

import io
import sqlite3
from contextlib import closing

import numpy as np
import psycopg
import pytest

from tests.promises import story
from tests.promises.records import RELEASES, assert_kept, read, read_bytes
from tests.servers import toml

pytestmark = pytest.mark.parametrize("release", RELEASES)

MARK = 0.123456  # a value of Ψ that no detector would compute from the story
OTHER_NULL = {"99d8c6c"}  # releases whose detectors drew another null: their states must not be carried on


def unpacked(release, name, folder):
    file = folder / name
    file.write_bytes(read_bytes(release, f"{name}.xz"))
    return file


def rows_at(url, columns):
    scheme, _, rest = url.partition("://")
    with closing(sqlite3.connect(rest[1:]) if scheme == "sqlite" else psycopg.connect(f"postgresql://{rest}")) as store:
        return story.rows(store, columns)


def assert_rows_kept(then, now):
    """Later formats may add tables and columns. A migration that rewrites one of these must say here how to read it."""
    assert all(then.values())
    for table, rows in then.items():
        assert now[table] == rows, f"table {table} has changed"


def restore(episcan, backup, url, tables):
    settings = backup.with_name("restore.toml")
    settings.write_text(toml(tables | {"store": {"url": url}}))
    episcan("store", "restore", settings, backup)


def test_a_backup_restores_with_every_row(release, store_url, tmp_path, episcan):
    backup = unpacked(release, "backup.db", tmp_path)
    columns = story.columns_of(backup) | {"leases": ["name", "fence"]}  # a restore frees each lease
    then = rows_at(f"sqlite:///{backup}", columns)
    restore(episcan, backup, store_url, read(release, "given.json.xz")["tables"])
    assert_rows_kept(then, rows_at(store_url, columns))


@pytest.mark.parametrize("name", ["store.db", "backup.db"], ids=["the store", "the backup, in PostgreSQL"])
def test_the_service_carries_on_from(name, release, tmp_path, episcan, request):
    given, answers = read(release, "given.json.xz"), read(release, "answers.json.xz")
    file = unpacked(release, name, tmp_path)
    mark_the_detectors_state(file)
    url = f"sqlite:///{file}"
    columns = steady(story.columns_of(file))
    then = rows_at(url, columns)
    if name == "backup.db":
        url = request.getfixturevalue("postgres").database()
        restore(episcan, file, url, given["tables"])
    tables = given["tables"] | {"store": {"url": url}}

    with story.Stage(tmp_path, maps=given["maps"]) as stage:
        stage.produce(given["log"])
        with story.reopened(stage, tables) as service:
            assert_kept(answers, {path: story.content(service.http.get(path)) for path in answers})
            assert_rows_kept(then, rows_at(url, columns))
            waiting_alerts_are_delivered_under_their_ids(stage, service, answers)

            service.configure(stage.settings(tables))
            assert service.reload()
            the_same_counts_give_the_same_results(service, answers)
            pages_draw(service, answers)
            nothing_counts_twice(stage, service, given)
            the_open_signal_continues(stage, service, given, answers)
            the_detector_carries_on(service, given, answers, marked=release not in OTHER_NULL)


def steady(columns):
    """Without what a service rewrites as soon as it starts."""
    columns = {table: names for table, names in columns.items() if table not in ("leases", "outbox")}
    return columns | {"analyses": ["name", "settled", "settled_at", "top_recurrence", "state", "looks"]}


def mark_the_detectors_state(file):
    """A state only saves work, so only a mark in it can show that it was read, and not computed again.

    A release that changes a detector's formulas drops the state on purpose, and must then expect no mark.
    """
    with closing(sqlite3.connect(file)) as store, store:
        [(stored,)] = store.execute("SELECT state FROM analyses WHERE name = 'cough'")
        state = dict(np.load(io.BytesIO(stored)))
        state["psi"][0] = MARK
        np.savez(marked := io.BytesIO(), **state)
        store.execute("UPDATE analyses SET state = ? WHERE name = 'cough'", [marked.getvalue()])


def open_signal(answers):
    [id] = [
        each["id"] for each in answers["/api/v1/signals"] if (each["analysis"], each["status"]) == ("fever", "open")
    ]
    return answers[f"/api/v1/signals/{id}"]


def waiting_alerts_are_delivered_under_their_ids(stage, service, answers):
    alerts = open_signal(answers)["alerts"]
    service.until(lambda: not story.waiting(service))
    assert_kept(alerts, stage.partner.taken())
    assert [each["Subject"].split()[0] for each in stage.mail.mails(story.WARD)] == ["[New]", "[Update]"]
    assert stage.mail.mails(story.DUTY) == []  # it had both already


def the_same_counts_give_the_same_results(service, answers):
    for name in (each["name"] for each in answers["/api/v1/analyses"]):
        then, now = answers[f"/api/v1/analyses/{name}/latest?settled=true"], service.settled(name)
        assert_kept({key: then[key] for key in ("start", "end", "total_cases")}, now)
        assert_kept({key: then["clusters"][0][key] for key in ("observed", "expected", "llr")}, now["clusters"][0])


def pages_draw(service, answers):
    signals = answers["/api/v1/signals"]
    shown = {f"/signals/{each['id']}/map.svg": "<svg" for each in signals}
    shown |= {
        f"/analyses/{each['name']}": f"/analyses/{each['name']}/areas.csv" for each in answers["/api/v1/analyses"]
    }
    shown |= {"/": open_signal(answers)["id"], "/signals": signals[-1]["id"]}
    for path, text in shown.items():
        assert text in service.http.get(path).raise_for_status().text, path
    for each in signals:
        page = service.http.get(f"/signals/{each['id']}").text
        assert f"/signals/{each['id']}/areas.csv" in page  # only a page that has drawn its views offers their files
        assert all(action["note"] in page for action in answers[f"/api/v1/signals/{each['id']}"]["audit"])


def nothing_counts_twice(stage, service, given):
    def totals():
        return {each["name"]: (each["total_cases"], each["accepted"]) for each in service.get("streams")}

    before, batch = totals(), given["keyed"]["reports"]
    answer = service.post("reports", batch, headers={"Idempotency-Key": given["keyed"]["key"]})
    assert (answer["accepted"], totals()) == (len(batch), before), "a batch was taken again under its key"

    service.post("reports", batch + given["totals"])  # ids that have a later revision, and totals as they stand
    assert [cases for cases, _ in totals().values()] == [cases for cases, _ in before.values()]

    refused = len(service.get("rejected"))
    before = totals()
    stage.produce([["not JSON"]] * len(given["log"]))  # once these are rejected, each partition has been read
    service.until(lambda: len(service.get("rejected")) >= refused + len(given["log"]))
    assert totals() == before, "the topic was read again"
    assert service.post("rejected/reprocess")["accepted"] == 0


def the_open_signal_continues(stage, service, given, answers):
    signal = open_signal(answers)
    service.post("reports", given["sequel"]["fever"])
    service.settled("fever")
    service.until(lambda: not story.waiting(service))
    later = [
        (each["signal"], each["event"], each["sequence"]) for each in stage.partner.taken()[len(signal["alerts"]) :]
    ]
    assert later == [(signal["id"], "updated", signal["sequence"] + 1)]
    assert {each["id"] for each in service.get("signals")} == {each["id"] for each in answers["/api/v1/signals"]}


def the_detector_carries_on(service, given, answers, marked):
    then = answers["/api/v1/analyses/cough/latest?settled=true"]["sequential"]
    service.post("reports", given["sequel"]["cough"])
    now = service.settled("cough")["sequential"]
    assert now["psi"][:-1] == pytest.approx([MARK, *then["psi"][1:]] if marked else then["psi"])
    assert (now["threshold"] == pytest.approx(then["threshold"])) == marked
