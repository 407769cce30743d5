"""Counting goes on whatever the consumer group does, and whatever changes in the topic."""

import threading
from contextlib import closing, contextmanager, suppress

import pytest
from kafka import KafkaConsumer, TopicPartition
from kafka.coordinator.assignors.range import RangePartitionAssignor
from kafka.errors import KafkaError

from episcan.config.connections import Kafka
from episcan.connectors.kafka.group import Group
from episcan.daemon.ingest.consumer import Consumer
from episcan.daemon.runtime.parts import Post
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


@contextmanager
def consuming(desk):
    post = Post(lambda: Consumer(desk.setup.config.kafka, desk.ingest))
    post.start()
    try:
        yield
    finally:
        post.stop()
        for worker in post.part.workers:
            worker.join(30)


@pytest.fixture
def group(topics):
    with closing(Group(Kafka(**topics.settings))) as found:
        yield found


def step(group):
    """As the service's worker does, it tries again after an error."""
    with suppress(KafkaError):
        group.step()


def partitions(topics, count=3):
    return {TopicPartition(topics.counts, number) for number in range(count)}


def members(topics):
    """Their ids, once a rebalance is over."""
    with topics.admin() as admin:
        [found] = admin.describe_groups([topics.settings["group_id"]]).values()
    return [each["member_id"] for each in found["members"]] if found["group_state"] == "Stable" else []


@contextmanager
def leader(topics, **options):
    group = {key: topics.settings[key] for key in ("bootstrap_servers", "group_id", "session_timeout_ms")}
    options |= {"client_id": "leader", "heartbeat_interval_ms": 100, "enable_auto_commit": False}
    with closing(KafkaConsumer(topics.counts, **group, **options)) as member:
        until(lambda: member.poll(1000) or member.assignment())
        yield member


@contextmanager
def polling(member):
    done = threading.Event()

    def run():
        while not done.is_set():
            member.poll(500)

    (thread := threading.Thread(target=run)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def test_it_counts_while_the_group_keeps_it_waiting(topics, desk):
    topics.produce(town.baseline([0]))
    with leader(topics) as member, consuming(desk):  # the leader is not polled, and so never rejoins
        until(lambda: desk.state.total_cases == 40)
        assert member.assignment() == partitions(topics)


def test_a_member_that_is_left_out_of_the_assignment_leaves_nothing_to_others_and_joins_again(topics, group):
    group.share(partitions(topics))
    forgetful = leader(topics, partition_assignment_strategy=[Forgetful])
    with forgetful as member, polling(member), pytest.raises(KafkaError, match="no assignment"):
        until(lambda: group.step() < 0)
    assert not group.others
    assert until(lambda: step(group) or members(topics))[0].startswith("episcan")


def test_it_leaves_to_others_just_what_they_were_given(topics, group):
    group.share(partitions(topics))
    with leader(topics) as member, polling(member):
        until(lambda: step(group) or (group.others and group.others == member.assignment()))
        assert group.others < partitions(topics)
    until(lambda: not (step(group) or group.others))


@pytest.mark.parametrize("joined", [0, 3], ids=["alone", "as a member"])
def test_the_group_is_told_of_progress_for_kafkas_own_tools(topics, group, joined):
    partition = TopicPartition(topics.counts, 0)
    group.share(partitions(topics, joined))
    group.acknowledge({partition: 4})
    asking = {key: topics.settings[key] for key in ("bootstrap_servers", "group_id")}
    with closing(KafkaConsumer(**asking, enable_auto_commit=False)) as tool:
        assert until(lambda: step(group) or tool.committed(partition)) == 4


def test_old_and_new_partitions_are_read_after_each_that_is_added(topics, desk):
    sent = 0
    with consuming(desk):
        member = until(lambda: members(topics))
        for count in (4, 5):
            with topics.admin() as admin:
                admin.create_partitions({topics.counts: count})
            member = until(lambda old=member: (new := members(topics)) != old and new)
            for number in (0, count - 1):
                topics.produce([town.report("00", 0, 1)], partition=number)
            sent += 2
            until(lambda sent=sent: desk.state.total_cases == sent)
    assert desk.state.total_cases == 4
