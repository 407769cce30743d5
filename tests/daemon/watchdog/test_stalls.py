"""The service in this process, so that a test can make one of its threads hang."""

import threading
import time
from contextlib import ExitStack, closing

import httpx
import pytest

from episcan.connectors.kafka.reader import Reader
from episcan.daemon.analysis.analyser import Analyser
from episcan.daemon.notices.stalls import tell
from episcan.daemon.runtime.parts import Progress
from episcan.daemon.service import Service
from episcan.daemon.watchdog import judge
from episcan.engine.errors import InputError
from tests import town
from tests.connectors.store.desk import Desk
from tests.recipients import Hook, refusing
from tests.servers import toml, until

pytestmark = pytest.mark.slow


class Watched(ExitStack):
    """Its notices go to `operator`, and its heartbeat to `monitor`."""

    def __init__(self, folder, monkeypatch):
        super().__init__()
        self.folder, self.monkeypatch = folder, monkeypatch
        self.operator, self.monitor = self.enter_context(Hook()), self.enter_context(Hook())
        self.freed = threading.Event()
        self.patience(1000)

    def patience(self, seconds):
        """For analyses and recipients. It is short only while a test needs it, as a scan may have to compile."""
        self.monkeypatch.setattr(judge, "SLOW", seconds)

    def start(self, well=True, **more):
        watchdog = {"stall_after": 1, "heartbeat_url": self.monitor.url, "heartbeat_interval": 0.05}
        more |= {"notifiers.operator": self.operator.settings | {"alerts": False, "notices": True}}
        tables = town.tables(self.folder, http={"listen": "127.0.0.1:0"}, watchdog=watchdog, **more)
        (self.folder / "settings.toml").write_text(toml(tables))
        self.service = self.enter_context(Service(self.folder / "settings.toml"))
        self.http = self.enter_context(httpx.Client(base_url=self.service.url, trust_env=False, timeout=60))
        self.callback(self.freed.set)
        until(lambda: self.monitor.calls or not well)

    def hang(self, owner, name, when=lambda: True):
        """The method waits, for as long as it is not `freed`."""
        usual = getattr(owner, name)

        def hanging(*arguments):
            if when():
                self.freed.wait()
            return usual(*arguments)

        self.monkeypatch.setattr(owner, name, hanging)

    def post(self, reports):
        self.http.post("/api/v1/reports", json=reports).raise_for_status()

    def problems(self, probe):
        answer = self.http.get(probe)
        assert answer.status_code == (503 if answer.json()["problems"] else 200)
        return answer.json()["problems"]

    def notice(self, subject, event):
        def arrived():
            return [each for each in self.operator.taken() if (each["subject"], each["event"]) == (subject, event)]

        return until(arrived)[-1]

    def metric(self, name, part):
        return self.service.metrics.registry.get_sample_value(name, {"part": part})

    def recovers(self, subject):
        assert "is making progress again" in self.notice(subject, "ended")["summary"]
        until(lambda: not self.problems("/progressz"))
        pings = len(self.monitor.calls)
        until(lambda: len(self.monitor.calls) > pings)


@pytest.fixture
def watched(tmp_path, monkeypatch):
    with Watched(tmp_path, monkeypatch) as found:
        yield found


def test_a_reader_that_hangs_once_is_replaced_and_each_report_counts_once(watched, topics):
    watched.start(kafka=topics.settings)
    until(lambda: watched.service._consumer.part._polled)
    once = iter([True])
    watched.hang(Reader, "poll", when=lambda: next(once, False))
    topics.produce(town.baseline([0]))
    until(lambda: watched.metric("episcan_rebuilds_total", "reading Kafka"))
    until(lambda: watched.service.view.stream("fever").total_cases)
    watched.freed.set()
    topics.produce(town.baseline([1]))
    until(lambda: watched.service.view.stream("fever").accepted >= 32)
    assert watched.service.view.stream("fever").total_cases == 80


def test_a_reader_that_polls_and_gets_nothing_while_reports_wait_fails_the_probe_and_is_told_of(watched, topics):
    watched.start(kafka=topics.settings)
    usual = Reader.poll
    watched.monkeypatch.setattr(Reader, "poll", lambda *arguments: usual(*arguments) if watched.freed.is_set() else [])
    topics.produce(town.baseline([0]))
    until(lambda: "reading Kafka has stalled" in watched.problems("/healthz"))
    notice = watched.notice("Reading Kafka", "opened")
    assert (notice["kind"], notice["stream"]) == ("stalled", "fever")
    pings = len(watched.monitor.calls)
    rebuilds = watched.metric("episcan_rebuilds_total", "reading Kafka")
    until(lambda: watched.metric("episcan_rebuilds_total", "reading Kafka") > rebuilds)
    assert (len(watched.monitor.calls), watched.metric("episcan_stalled", "reading Kafka")) == (pings, 1)
    assert "Reading Kafka has made no progress" in watched.http.get("/").text
    watched.freed.set()
    watched.recovers("Reading Kafka")
    assert watched.service.view.stream("fever").total_cases == 40


def test_an_analysis_that_hangs_again_after_its_rebuild(watched):
    watched.start()
    usual = Analyser.settle

    def waiting_for_replicates(analyser, snapshot, progress):
        while not watched.freed.wait(0.05):
            progress("replicates", 0, 199)
        return usual(analyser, snapshot, progress)

    watched.monkeypatch.setattr(Analyser, "settle", waiting_for_replicates)
    watched.post(town.baseline() + town.outbreak())
    watched.patience(1)
    until(lambda: "analysis fever has stalled" in watched.problems("/healthz"))
    watched.notice("Analysis fever", "opened")
    watched.patience(1000)
    watched.freed.set()
    watched.recovers("Analysis fever")
    assert [each.event for each in watched.service.view.alerts()] == ["opened"]


def test_an_analysis_that_keeps_failing_is_told_of_with_the_cause(watched):
    def refuse(*_):
        raise InputError("the counts make no sense")

    watched.start()
    watched.monkeypatch.setattr(Analyser, "rescore", refuse)
    watched.monkeypatch.setattr(Analyser, "settle", refuse)
    watched.post(town.baseline())
    until(lambda: watched.service.view.analyses()[0].status == "error")
    watched.patience(1)
    assert "the counts make no sense" in watched.notice("Analysis fever", "opened")["summary"]
    until(lambda: "analysis fever has stalled" in watched.problems("/progressz"))


def test_a_recipient_that_refuses_is_told_of_to_the_others_and_restarts_nothing(watched):
    duty = watched.enter_context(Hook(lambda call: 200 if watched.freed.is_set() else 500))
    watched.start(**{"notifiers.duty": duty.settings})
    watched.post(town.baseline() + town.outbreak())
    until(lambda: any(each.error for each in watched.service.view.recipients()))
    watched.patience(1)
    assert "it answered 500" in watched.notice("Delivery to duty", "opened")["summary"]
    assert "delivery to duty has stalled" in watched.problems("/progressz")
    assert "delivery to duty has stalled" not in watched.problems("/healthz")
    watched.freed.set()
    watched.recovers("Delivery to duty")
    assert duty.events() == ["opened"]


def test_a_broker_that_is_down_is_told_of_and_rebuilds_nothing(watched, topics):
    with refusing() as address:
        watched.start(kafka=topics.settings | {"bootstrap_servers": [address]}, well=False)
        watched.notice("Reading Kafka", "opened")
        assert "reading Kafka has stalled" in watched.problems("/progressz")
        assert (watched.metric("episcan_rebuilds_total", "reading Kafka"), watched.monitor.calls) == (0, [])


def test_a_topic_that_does_not_exist_is_told_of(watched, topics):
    watched.start(kafka=topics.settings)
    settings, topic = watched.folder / "settings.toml", f"{topics.counts}.lab"
    settings.write_text(settings.read_text().replace("[streams.fever]", f'[streams.fever]\ntopic = "{topic}"'))
    assert watched.service.reload()
    assert "does not exist" in watched.notice(f"Reading topic {topic}", "opened")["summary"]


def test_instances_share_one_notice_which_lasts_while_any_has_the_stall(tmp_path, store_url):
    with closing(Desk(tmp_path, store_url, watchdog={"stall_after": 600})) as desk:

        def told(stalled=(), doubted=()):
            return tell(desk.database, desk.setup, [Progress(each, 1.0) for each in stalled], doubted, 1.7e9)

        [opened] = told(["reading Kafka"])
        assert told(["reading Kafka"]) == told() == []  # one more that has it, and one that has not
        desk.tables["watchdog"] = {"stall_after": 1}
        desk.reload()
        time.sleep(1.1)  # no instance has had it for longer than `stall_after`
        assert told(doubted=["reading Kafka"]) == []
        [ended] = until(told)
        assert (ended.fault, ended.event, told()) == (opened.fault, "ended", [])
