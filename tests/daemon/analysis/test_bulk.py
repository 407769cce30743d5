"""Bulk loads that come while an analysis settles, staged a step at a time."""

import threading
from contextlib import ExitStack, closing
from queue import Queue

import pytest

from episcan.connectors.store import leases, signals
from episcan.daemon.analysis import runner
from episcan.daemon.analysis.analyser import Analyser
from episcan.daemon.analysis.cubes import LiveStream
from episcan.daemon.analysis.pulse import Pulse
from tests import town
from tests.connectors.store.desk import Desk
from tests.servers import PATIENCE, until


class Owner(ExitStack):
    """Stands in for the scheduler. Each settle stops after its snapshot until the test lets it go."""

    def __init__(self, folder, monkeypatch, **pace):
        super().__init__()
        stream = {"streams.fever": town.tables(folder, stream=pace)["streams.fever"]}
        self.desk = desk = self.enter_context(closing(Desk(folder, f"sqlite:///{folder / 'store.db'}", **stream)))
        self.queues = queues = self.enter_context(closing(runner.Queues("test")))
        shared = runner.Shared(desk.setup, desk.database, desk.ingest.metrics, None, queues, queues, None, int, int)
        [lease] = desk.write(leases.renew, "test", ["fever"], 3600).values()
        self.stream, self.gates = LiveStream(desk.setup.streams["fever"]), Queue()
        self.tick = runner.OwnedAnalysis("fever", lease, self.stream, shared, Pulse("fever", "fever")).tick
        monkeypatch.setattr(runner, "Analyser", self._gated)

    def _gated(self, *arguments):
        detector = Analyser(*arguments)
        settle = detector.settle

        def stopping(*arguments):
            self.gates.put(gate := threading.Event())
            self.callback(gate.set)
            gate.wait(PATIENCE)
            return settle(*arguments)

        detector.settle = stopping
        return detector

    def post(self, reports):
        self.desk.post(reports)
        self.desk.read(self.stream.refresh, self.desk.state)

    def next_settle(self):
        until(lambda: self.tick(None) and not self.gates.empty())
        return self.gates.get()

    def overtake_a_settle(self, reports):
        """A load of these reports begins and ends between a snapshot and its result."""
        gate = self.next_settle()
        self.post(reports)
        self.tick("reports are arriving in bulk")
        self.tick(None)
        gate.set()

    def alerts(self):
        rows = self.desk.read(signals.read_signals)
        return [each for row in rows for each in reversed(self.desk.read(signals.read_alerts, row.id))]


@pytest.mark.parametrize(
    ("bulk_pause", "events"), [(600, []), (1e-6, ["opened", "retracted"])], ids=["its start", "well before it"]
)
def test_a_load_that_is_over_before_the_settle_voids_it_if_the_snapshot_was(tmp_path, monkeypatch, bulk_pause, events):
    with Owner(tmp_path, monkeypatch, bulk_pause=bulk_pause) as owner:
        owner.post(town.baseline() + town.outbreak())
        owner.overtake_a_settle(town.outbreak(count=0))
        owner.next_settle().set()
        until(lambda: not owner.tick(None))
        assert [each.event for each in owner.alerts()] == events


def test_a_settle_that_ends_in_a_lull_of_the_load_raises_no_alert(tmp_path, monkeypatch):
    with Owner(tmp_path, monkeypatch) as owner:
        owner.post(town.baseline() + town.outbreak())
        gate = owner.next_settle()
        owner.tick("a backlog of reports is being read from Kafka")
        gate.set()
        owner.queues.settling.shutdown()
        assert owner.alerts() == []


def test_loads_that_overtake_every_settle_hold_an_alert_back_only_so_long(tmp_path, monkeypatch):
    with Owner(tmp_path, monkeypatch, bulk_pause=600, max_hold=0.2) as owner:
        owner.post(town.baseline() + town.outbreak())
        opened, *_ = until(lambda: owner.overtake_a_settle([town.report("15", 0)]) or owner.alerts())
        assert "may be incomplete" in opened.warnings[0]
