"""The broker goes away, or its log is no longer the one that was counted."""

import pytest
from kafka import TopicPartition

from tests import town
from tests.faults.drill import Drill
from tests.volumes import copy_over


@pytest.fixture
def drill(request, tmp_path, store_url):
    """On the broker that the test stops, if it asks for one."""
    own = [request.getfixturevalue(name).address for name in ("outage", "own_broker") if name in request.fixturenames]
    with Drill(tmp_path, store_url, own[0] if own else request.getfixturevalue("broker"), partitions=1) as found:
        yield found


def notices(service):
    return [each["text"] for each in service.get("streams/fever")["warnings"] if each["kind"] == "topic_changed"]


def test_the_broker_is_down_while_an_alert_is_raised(drill, outage):
    service = drill.start()
    drill.send(town.baseline())
    drill.settled(service)
    outage.stop()
    service.post("reports", town.outbreak())
    drill.sent += town.outbreak()
    service.until(drill.hook.taken)
    service.until(lambda: service.metric("episcan_kafka_up") == 0)
    assert service.metric("episcan_outbox_depth", recipient="kafka:alerts") == 1
    assert service.ready()
    outage.start()
    drill.send(town.baseline([20]), bad=[b"{"])
    drill.verify(service)
    assert (notices(service), service.metric("episcan_kafka_up")) == ([], 1)


def test_the_broker_is_down_at_the_start(tmp_path, outage):
    with Drill(tmp_path, f"sqlite:///{tmp_path / 'store.db'}", outage.address) as drill:
        drill.send(town.baseline() + town.outbreak())
        outage.stop()
        service = drill.start()
        service.logs("reading Kafka failed")
        outage.start()
        drill.verify(service)


def test_the_log_loses_its_tail_and_grows_past_it(drill, own_broker, tmp_path):
    drill.send(town.baseline(range(18)))
    own_broker.stop()
    copy_over(tmp_path / "broker", tmp_path / "shorter")
    own_broker.start()
    service = drill.start()
    drill.send(town.baseline([18]))
    drill.counted(service)
    service.kill()
    own_broker.stop()
    copy_over(tmp_path / "shorter", tmp_path / "broker")
    own_broker.start()
    drill.send(town.baseline([19]) + town.outbreak())
    drill.regroup(service)
    [alert] = drill.verify(service.start())
    assert any("lost its records from offset 288" in each for each in alert["warnings"])


def test_the_topic_is_recreated_under_the_service(drill):
    service = drill.start()
    drill.send(town.baseline(range(5)))
    drill.counted(service)
    drill.topics.recreate()
    drill.send(town.baseline(range(5, 20)) + town.outbreak())
    drill.verify(service)
    assert ["was recreated" in each for each in notices(service)] == [True]


def test_reports_expire_before_they_are_read(drill):
    service = drill.start()
    drill.send(town.baseline(range(18)))
    drill.counted(service)
    assert service.stop() == 0
    drill.topics.produce(town.baseline([18]))
    drill.send(town.baseline([19]) + town.outbreak())
    with drill.topics.admin() as admin:
        admin.delete_records({TopicPartition(drill.topics.counts, 0): 19 * 16})
    drill.counted(service.start())
    assert ["up to 16 reports expired" in each for each in notices(service)] == [True]
    assert service.metric("episcan_data_quality_warnings", kind="topic_changed") == 1
    drill.send(town.baseline([18]))
    drill.verify(service)
