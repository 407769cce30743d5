"""Joining a consumer group whose other member misbehaves."""

import threading
from contextlib import closing, contextmanager

import pytest
from kafka import KafkaConsumer
from kafka.coordinator.assignors.range import RangePartitionAssignor
from kafka.errors import KafkaError

from episcan.daemon.ingest.consumer import Consumer
from tests import town
from tests.connectors.store.desk import Desk
from tests.servers import until


class Forgetful(RangePartitionAssignor):
    """Leaves every member but the leader out of its answer."""

    def assign(self, cluster, members):
        return super().assign(cluster, [each for each in members if each.member_id.startswith("leader")])


@pytest.fixture
def desk(tmp_path, postgres, topics):
    with closing(Desk(tmp_path, postgres.database(), kafka=topics.settings)) as found:
        yield found


@pytest.fixture
def consumer(desk):
    with closing(Consumer(desk.setup.config.kafka, desk.ingest)) as found:
        yield found


@contextmanager
def leader(topics, **options):
    group = {key: topics.settings[key] for key in ("bootstrap_servers", "group_id", "session_timeout_ms")}
    options |= {"client_id": "leader", "heartbeat_interval_ms": 100, "enable_auto_commit": False}
    with closing(KafkaConsumer(topics.counts, **group, **options)) as member:
        until(lambda: member.poll(100) or member.assignment())
        yield member


@contextmanager
def polling(member):
    done = threading.Event()

    def run():
        while not done.is_set():
            member.poll(100)

    (thread := threading.Thread(target=run)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def test_it_does_not_rest_while_the_group_keeps_it_waiting(topics, consumer):
    with leader(topics):
        assert [consumer.step() for _ in range(3)] == [0, 0, 0]
    assert until(consumer.step) > 0


def test_a_member_that_is_left_out_of_the_assignment_joins_again(topics, desk, consumer):
    forgetful = leader(topics, partition_assignment_strategy=[Forgetful])
    with forgetful as member, polling(member), pytest.raises(KafkaError, match="no assignment"):
        until(lambda: consumer.step() < 0)
    topics.produce(town.baseline([0]))
    until(lambda: consumer.step() and desk.state.total_cases == 40)
