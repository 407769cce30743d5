"""Each table has a stated bound, and keeps to it."""

import re
import time

from episcan.connectors.messages.exports import Part
from episcan.connectors.store import exports, faults, outbox, rejections, retention, signals, tables
from episcan.daemon.analysis.scheduler import prune
from tests import town
from tests.checkout import ROOT
from tests.recipients import alert


def stated():
    """What the manual says of each name in its table of bounds."""
    section = (ROOT / "docs" / "store.md").read_text().partition("## Bounds")[2]
    rows = re.findall(r"^\| (.*) \| (.*) \|$", section, re.MULTILINE)
    return {name: kept for what, kept in rows for name in re.findall(r"`(\w+)`", what)}


def test_the_manual_bounds_each_table():
    assert stated().keys() == tables.metadata.tables.keys()


def test_each_table_with_a_retention_empties_in_time(desk):
    now, first = time.time(), desk.setup.streams["fever"].settings.period.number(town.START)
    desk.post([*town.outbreak(), *town.hospitals(range(2)), town.report("nowhere", 0)], "monday")
    desk.write(exports.stage, Part("0" * 32, "fever", 0, 2, b""), now)
    desk.write(rejections.add_notice, "topic_changed", "", now)
    desk.write(signals.write_signal, "resolved", b"{}", alert(signal="old"), b"", now)
    desk.write(signals.add_alert, alert(signal="old"))
    desk.write(signals.act, "old", signals.Action("noted", "duty officer", "seen", now))
    desk.write(faults.write_fault, "fault", "fever", "file_failed", "ended", first, b"")
    desk.write(lambda connection: connection.execute(tables.feed_notices.insert().values(fault="fault", payload=b"")))
    desk.write(outbox.enqueue, "removed", [("old", b"{}")], now)

    def filled():
        return {name for name in expiring if desk.query(f"SELECT 1 FROM {name} LIMIT 1")}

    expiring = {name for name, kept in stated().items() if "day" in kept}
    assert filled() == expiring, "give the new table a row above"
    desk.write(retention.prune_stream, "fever", first + 100)
    for days in (1000, 1010):
        prune(desk.database, desk.setup, now + days * retention.DAY)
    assert not filled()


def test_ended_faults_go_though_their_stream_has_no_old_counts(desk):
    for status in ("open", "ended"):
        desk.write(faults.write_fault, status, "fever", "file_failed", status, 1, b"")
    desk.write(retention.prune_stream, "fever", 2)
    assert desk.query("SELECT id FROM faults") == [("open",)]
