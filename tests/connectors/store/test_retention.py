"""What pruning deletes, and what it must keep."""

import time

import pytest

from episcan.connectors.store import outbox, rejections, signals
from episcan.connectors.store.counts import reported_span, stream_states
from episcan.connectors.store.retention import DAY, RECEIPT_DAYS, STRANDED_DAYS
from episcan.daemon.analysis.cubes import LiveStream
from episcan.daemon.analysis.scheduler import prune
from episcan.daemon.queries.counts import stored_counts
from episcan.daemon.queries.status import View
from episcan.engine.data.periods import Period
from episcan.engine.errors import InputError
from tests import town
from tests.recipients import SECRET, alert

FIRST = Period.DAY.number(town.START)
HOOK = {"type": "webhook", "url": "http://127.0.0.1:9", "secret": SECRET}  # nothing is sent to it


def test_counts_go_once_they_have_been_out_of_every_history_for_the_retention(desk):
    desk.tables["store"]["retention_days"] = 5
    desk.tables["analyses.longer"] = desk.tables["analyses.fever"] | {"history": 22, "lag": 2}
    desk.reload()
    desk.post(town.baseline(range(40)) + town.outbreak(3) + town.outbreak(39))
    for _ in range(2):
        prune(desk.database, desk.setup, time.time())
        for table in ("cells", "arrivals", "sources"):
            assert desk.query(f"SELECT min(period), sum(cases) FROM {table}") == [(FIRST + 10, 31 * 40)]
        assert desk.state.total_cases == 31 * 40
    assert desk.query("SELECT DISTINCT period FROM statements") == [(FIRST + 39,)]
    assert desk.read(reported_span, "fever") == (FIRST + 10, FIRST + 39)
    desk.post(town.outbreak(39))
    assert desk.state.total_cases == 31 * 40, "the ids that are kept still count once"


def test_pruned_time_is_unknown_to_a_longer_history(desk):
    def history(**stream):
        desk.tables["streams.fever"] |= stream
        desk.reload()
        live = LiveStream(desk.setup.streams["fever"])
        desk.read(lambda connection: live.refresh(connection, stream_states(connection)["fever"]))
        _, counts = live.counts(desk.setup.config.analyses["fever"])
        return counts.first - FIRST, counts.cases.sum(axis=(0, 2)).tolist()

    desk.tables["store"]["retention_days"] = 5
    desk.reload()
    desk.post(town.baseline(range(40)))
    prune(desk.database, desk.setup, time.time())
    desk.tables["analyses.fever"]["history"] = 40
    desk.post([town.report("00", 2)])  # one late report does not bring its neighbours back
    assert history() == history(start=town.day(0)) == (14, [40] * 26)
    assert history(start=town.day(20)) == (20, [40] * 20)

    assert stored_counts(desk.setup, "fever", None, None)[1].first == FIRST + 14
    with pytest.raises(InputError, match=f"before {town.day(14)} were deleted"):
        stored_counts(desk.setup, "fever", town.START, None)


def test_open_signals_and_undelivered_alerts_outlast_everything(desk):
    desk.tables["store"] |= {"retention_days": 30, "rejected_rows": 2}
    desk.tables["notifiers.hook"] = HOOK
    desk.reload()
    now = time.time()
    for name, status, age in (("open", "open", 99), ("old", "resolved", 31), ("recent", "retracted", 29)):
        desk.write(signals.write_signal, status, b"{}", alert(signal=name), b"", now - age * DAY)
        desk.write(signals.add_alert, alert(signal=name))
        desk.write(signals.act, name, signals.Action("noted", "duty officer", "seen", now - age * DAY))
    for recipient in ("hook", outbox.REJECTED_TOPIC):
        desk.write(outbox.enqueue, recipient, [("old", b"{}")] * 3, now - 99 * DAY)
    desk.post([town.report(f"nowhere {number}", 0) for number in range(5)], "monday")

    prune(desk.database, desk.setup, now)
    for query in ("SELECT id FROM signals", "SELECT signal FROM alerts", "SELECT signal FROM audit"):
        assert sorted(desk.query(query)) == [("open",), ("recent",)]
    waiting = {name: each.depth for name, each in desk.read(outbox.backlogs).items()}
    assert waiting == {"hook": 3, outbox.REJECTED_TOPIC: 2}
    assert list(desk.read(rejections.read_rejected, 0, 10)) == [4, 5]
    assert desk.read(rejections.totals, "fever") == {"unknown_area": 5}
    assert desk.query("SELECT count(*) FROM receipts") == [(1,)]

    prune(desk.database, desk.setup, now + (RECEIPT_DAYS + 1) * DAY)
    assert desk.query("SELECT count(*) FROM receipts") == desk.query("SELECT count(*) FROM activity") == [(0,)]
    assert desk.read(outbox.backlogs)["hook"].depth == 3


def test_alerts_for_a_removed_notifier_wait_in_sight_and_then_go_loudly(desk, caplog):
    def after(days, *names):
        """What waits, and what was logged, once these are the notifiers in the settings."""
        desk.tables = {key: table for key, table in desk.tables.items() if not key.startswith("notifiers.")}
        desk.tables |= {f"notifiers.{name}": HOOK for name in names}
        desk.reload()
        caplog.clear()
        prune(desk.database, desk.setup, now + days * DAY, counts=False)
        waiting = View(desk.database, lambda: desk.setup).recipients()
        logged = sorted((each.recipient, each.levelname) for each in caplog.records)
        return {each.name: "no longer in the settings" in each.error for each in waiting if each.waiting}, logged

    now = time.time()
    for name in ("back", "gone"):
        desk.write(outbox.enqueue, name, [("signal", b"{}")] * 2, now - 99 * DAY)
    assert after(0) == ({"back": True, "gone": True}, [("back", "WARNING"), ("gone", "WARNING")])
    assert after(STRANDED_DAYS - 1, "back") == ({"back": False, "gone": True}, [])
    assert len(desk.read(outbox.due, "back", time.time(), 9)) == 1
    assert after(STRANDED_DAYS + 1) == ({"back": True}, [("back", "WARNING"), ("gone", "ERROR")])
    assert "dropped 2 undelivered messages" in caplog.text
