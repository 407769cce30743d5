"""Notices from the running service to its topic, route, metrics and real recipients."""

import time
from contextlib import closing

import pytest
from kafka.admin import ConfigResource

from episcan.connectors.kafka.local import create_topics
from episcan.connectors.store import outbox, retention
from episcan.daemon.analysis.scheduler import prune
from tests import brokers, town
from tests.connectors.store.desk import Desk
from tests.recipients import Alertmanager, Hook, MailServer
from tests.servers import EPISCAN, Topics
from tests.town import hospitals

ODD = '<b>=?utf-8?q?x?= "Süd"\u2028{{ 7 }}'
NAMES = ("north", ODD)
SILENCE = hospitals(range(30), names=NAMES) + hospitals(range(30, 34), [ODD], NAMES)
OUTBREAK = [each | {"source": "north"} for each in town.outbreak(33, 50)]
RETURN = hospitals([34], names=NAMES)


@pytest.fixture
def strict_topics(tmp_path):
    """Topics on a broker of their own, which creates no other on demand."""
    with brokers.new_broker(tmp_path / "broker", auto_create_topics_enable="false") as broker:
        topics = Topics(broker.address)
        if not brokers.HOME:  # noida-db takes its settings only once it runs
            with topics.admin() as admin:
                admin.alter_configs([ConfigResource("BROKER", "1", {"auto.create.topics.enable": "false"})])
        yield topics


def drained(service):
    service.until(lambda: not any(each["waiting"] for each in service.get("recipients")))


def test_a_fault_reaches_those_who_ask_for_notices_and_no_others(daemon, tmp_path, topics, store_url):
    topic = f"{topics.counts}.notices"
    create_topics(topics.address, topic)
    with Hook() as released, Hook() as data, Hook() as partner, Hook() as other, MailServer() as mail:
        tables = town.tables(
            tmp_path,
            analysis={"history": 200, "min_history": 100},
            store={"url": store_url},
            kafka=topics.settings | {"notices_topic": topic},
        ) | {
            "streams.rash": {"map": "town"},
            "analyses.rash": {"stream": "rash", "model": "permutation"},
            "notifiers.released": released.settings,
            "notifiers.data": data.settings | {"notices": True, "alerts": False},
            "notifiers.partner": partner.settings | {"notices": True, "mask_below": 5},
            "notifiers.other": other.settings | {"notices": True, "analyses": ["rash"]},
            "notifiers.mail": mail.settings | {"notices": True},
        }
        service = daemon(tables, command=[EPISCAN])
        service.post("reports", SILENCE)
        [opened] = service.until(lambda: service.get("notices", status="open"))
        assert (opened["kind"], opened["source"], opened["start"]) == ("source_quiet", ODD, town.day(30))
        assert service.status("fever")["status"] == "warming_up"
        assert service.metric("episcan_open_notices", stream="fever", kind="source_quiet") == 1
        drained(service)

        assert service.stop() == 0
        service.start().post("reports", RETURN)
        ended, _ = service.until(lambda: service.get("notices", status="ended"))
        drained(service)
        assert (ended["fault"], ended["outcome"]) == (opened["fault"], "returned")
        assert service.get("notices") == [ended, opened]
        assert service.get("notices", limit=1, offset=1) == [opened]
        assert service.get("notices", stream="rash") == []
        assert service.http.get("/api/v1/notices?stream=cough").status_code == 404
        assert service.metric("episcan_open_notices") == 0
        service.until(lambda: service.metric("episcan_notices_total", event="ended") == 1)
        assert not service.metric("episcan_report_to_alert_seconds_count")

        assert topics.read(topic) == data.taken() == [opened, ended]
        assert [call.headers["webhook-id"] for call in data.calls] == [opened["id"], ended["id"]]
        assert (topics.read(topics.alerts), released.calls, other.calls) == ([], [], [])
        assert [each["id"] for each in partner.taken()] == [opened["id"], ended["id"]]
        first, second = mail.mails()
        assert first["Subject"] == '[Notice] fever: Source "<b>= ?utf-8?q?x?= "Süd" {{ 7 }}" went quiet'
        assert second["In-Reply-To"] == first["Message-ID"]
        assert "has returned" in second.get_content()


def troubled(day):
    """North is steady. South goes quiet and sends its backlog, east joins, and south doubles for a while."""
    south = hospitals([day], without=["north"])
    times = 0 if 30 <= day < 34 else 5 if day == 34 else 2 if 50 <= day < 60 else 1
    east = [town.report(area, day, 2, source="east") for area in town.CORNER if day >= 38]
    return (
        hospitals([day], without=["south"])
        + [each | {"count": each["count"] * times} for each in south if times]
        + east
    )


def test_each_kind_of_fault_is_told_once_and_once_more_though_the_service_is_killed(
    daemon, tmp_path, topics, store_url
):
    topic = f"{topics.counts}.notices"
    create_topics(topics.address, topic, partitions=1)
    kafka = topics.settings | {"notices_topic": topic}
    timeline = {
        33: [("opened", "source_quiet")],
        34: [("ended", "source_quiet"), ("opened", "backlog_dump")],
        40: [("opened", "source_joined"), ("ended", "backlog_dump")],
        56: [("ended", "source_joined"), ("opened", "source_doubled")],
        66: [("ended", "source_doubled")],
    }
    with Hook() as partner:
        tables = town.tables(tmp_path, analysis={"replicates": 0}, store={"url": store_url}, kafka=kafka)
        masked = partner.settings | {"notices": True, "alerts": False, "mask_below": 5}
        service, first, told = daemon(tables | {"notifiers.partner": masked}), 0, []
        for last, news in timeline.items():
            service.post("reports", [each for day in range(first, last + 1) for each in troubled(day)])
            first, told = last + 1, told + news
            service.until(lambda: len(service.get("notices")) >= len(told))  # noqa: B023
            drained(service)
            if last == 34:
                service.kill()
                service.start()
        notices = service.get("notices")[::-1]
        assert [(each["event"], each["kind"]) for each in notices] == told
        assert topics.read(topic) == notices
        assert service.metric("episcan_open_notices") == 0

        # A recipient with `mask_below` gets no count of cases.
        assert "100 cases" in notices[2]["summary"]
        assert [each["summary"] for each in partner.taken() if each["event"] == "opened"] == [
            'Source "south" went quiet from 31 Mar 2024 to 2 Apr 2024.',
            'Source "south" may have sent a backlog on 4 Apr 2024.',
            'Source "east" joined from 8 Apr 2024 to 9 Apr 2024.',
            'Source "south" rose sharply from 20 Apr 2024 to 25 Apr 2024.',
        ]


def test_alertmanager_fires_for_a_fault_until_it_ends_even_across_its_own_restart(daemon, tmp_path):
    with Hook() as hook:
        pager = Alertmanager(tmp_path, hook)
        with pager:
            keys = pager.settings | {"notices": True, "alerts": False, "resend_interval": 0.2}
            service = daemon(town.tables(tmp_path) | {"notifiers.pager": keys})
            service.post("reports", SILENCE + OUTBREAK)
            service.until(pager.firing)
            service.settled("fever")
            assert service.get("signals")
        with pager:
            [firing] = service.until(pager.firing)
            labels = {"alertname": "EpiscanNotice", "stream": "fever", "kind": "source_quiet"}
            assert firing["labels"] == labels | {"fault": service.get("notices")[0]["fault"]}
            assert firing["annotations"]["source"] == ODD
            service.post("reports", RETURN)
            service.until(lambda: not pager.firing())


def test_a_missing_topic_holds_nothing_else_up_and_gets_its_notices_once_it_exists(daemon, tmp_path, strict_topics):
    topics = strict_topics
    topic = f"{topics.counts}.missing"
    tables = town.tables(tmp_path, kafka=topics.settings | {"notices_topic": topic})
    service = daemon(tables)
    topics.produce(SILENCE, partition=0)
    service.until(lambda: service.metric("episcan_deliveries_total", recipient="kafka:notices", outcome="failed"))
    topics.produce(OUTBREAK, partition=0)
    service.until(lambda: any(town.CORNER[0] in each["cluster"]["areas"] for each in topics.read(topics.alerts)))
    assert service.ready()
    assert len(service.get("notices")) == service.metric("episcan_outbox_depth", recipient="kafka:notices") == 1
    create_topics(topics.address, topic)
    drained(service)
    assert topics.read(topic) == service.get("notices")


def test_notices_wait_for_their_topic_for_a_week_and_alerts_for_ever(tmp_path):
    kafka = {"bootstrap_servers": ["127.0.0.1:1"], "notices_topic": "missing"}
    with closing(Desk(tmp_path, f"sqlite:///{tmp_path / 'store.db'}", kafka=kafka)) as desk:
        now = time.time()
        for recipient in (outbox.NOTICES_TOPIC, outbox.ALERTS_TOPIC):
            for days in (6, 8):
                desk.write(outbox.enqueue, recipient, [(str(days), b"{}")], now - days * retention.DAY)
        prune(desk.database, desk.setup, now)
        waiting = {name: each.depth for name, each in desk.read(outbox.backlogs).items()}
    assert waiting == {outbox.NOTICES_TOPIC: 1, outbox.ALERTS_TOPIC: 2}


def test_a_history_that_is_loaded_one_source_after_another_raises_only_its_true_fault(daemon, tmp_path):
    tables = town.tables(tmp_path, {"bulk_pause": 10**6, "max_hold": 10**6})
    service = daemon(tables)
    service.post("reports", hospitals(range(40), ["south"]) + hospitals(range(30), ["north"]))
    service.until(lambda: service.status("fever")["status"] == "loading")
    service.post("reports", hospitals(range(30, 35), ["north"]))
    service.configure(town.tables(tmp_path))
    assert service.reload()
    [notice] = service.until(lambda: service.get("notices"))
    assert notice["start"] == town.day(35)


def test_two_instances_tell_of_a_fault_once(daemon, tmp_path, postgres):
    with Hook() as hook:
        store = {"url": postgres.database()}
        tables = town.tables(tmp_path, store=store) | {
            "notifiers.data": hook.settings | {"notices": True, "alerts": False}
        }
        first, second = daemon(tables), daemon(tables, name="second")
        second.post("reports", SILENCE)
        second.until(hook.taken)
        drained(second)
        assert first.stop() == 0
        second.post("reports", RETURN)
        second.until(lambda: "ended" in hook.events())
        assert hook.events() == ["opened", "ended"]


def test_the_dashboard_shows_an_open_fault_as_text_and_then_its_history(daemon, tmp_path, page):
    service = daemon(town.tables(tmp_path, analysis={"alert_recurrence": 1e300}))
    service.post("reports", SILENCE)
    service.until(lambda: service.get("notices"))
    service.settled("fever")
    page.goto(service.url)
    assert ODD in page.locator("#notices .notice").text_content()
    assert "See 1 feed notice below." in page.locator("#answer").text_content()
    assert page.locator("#notices b, #doubts .notice").count() == 0

    service.post("reports", RETURN)
    page.get_by_role("heading", name="Nothing unusual").wait_for()
    page.get_by_role("link", name="Notices").click()
    page.get_by_text("has returned").wait_for()
    assert page.locator("#list .badge").all_text_contents() == ["Ended", "Opened"]
