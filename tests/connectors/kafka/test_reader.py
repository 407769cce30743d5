"""Reading a real broker into a store, a step at a time."""

import json
import time
from contextlib import ExitStack, closing, suppress
from dataclasses import replace

import pytest
from kafka import KafkaProducer, TopicPartition
from kafka.errors import TopicAlreadyExistsError

from episcan.connectors.kafka.local import create_topics
from episcan.connectors.kafka.log import LogProbe
from episcan.connectors.kafka.reader import Reader
from episcan.connectors.store import positions
from episcan.daemon.queries.gauges import StoreGauges
from episcan.daemon.queries.status import View
from episcan.daemon.signals.quality import quality_warnings
from tests import town
from tests.connectors.store.desk import Desk
from tests.servers import Topics, until
from tests.volumes import copy_over


class Reading(ExitStack):
    def __init__(self, folder, topics):
        super().__init__()
        self.topics, self.partition = topics, TopicPartition(topics.counts, 0)
        self.desk = self.enter_context(closing(Desk(folder, f"sqlite:///{folder / 'store.db'}", kafka=topics.settings)))

    def reader(self):
        return closing(Reader(self.desk.setup.config.kafka, [self.topics.counts], self.desk.database))

    def to_the_end(self):
        """With a new reader, as after a restart. Gives the cases in the store."""
        with self.reader() as reader:
            until(lambda: not self.step(reader) and not self.lag())
        return self.desk.state.total_cases

    def step(self, reader):
        stretches = reader.poll()
        assert self.desk.ingest.from_kafka(stretches)
        return stretches

    def recreate(self, reports):
        self.topics.recreate()
        self.topics.produce(reports, partition=0)

    def lag(self):
        return sum(each.lag for each in self.desk.read(positions.lags, [self.topics.counts]))

    def notices(self):
        return [text for (text,) in self.desk.query("SELECT text FROM notices ORDER BY id")]


@pytest.fixture
def reading(tmp_path, broker):
    with Reading(tmp_path, Topics(broker, partitions=1)) as found:
        yield found


@pytest.fixture
def volumes(tmp_path, own_broker):
    """A reading, and a function that restarts its broker on a named volume. A new one is a copy of the last."""
    with Reading(tmp_path, Topics(own_broker.address, 1)) as reading:
        mounted = ["main"]

        def mount(name):
            own_broker.stop()
            copy_over(tmp_path / "broker", tmp_path / mounted[-1])
            if (tmp_path / name).exists():
                copy_over(tmp_path / name, tmp_path / "broker")
            mounted.append(name)
            own_broker.start()

        yield reading, mount


def ones(count, day=0):
    return [town.report("00", day)] * count


def test_aborted_transactions_count_for_nothing_and_are_neither_lag_nor_loss(reading):
    topics = reading.topics
    with closing(KafkaProducer(bootstrap_servers=topics.address, transactional_id=topics.counts)) as producer:
        producer.init_transactions()
        for end in (producer.abort_transaction, producer.commit_transaction) * 2 + (producer.abort_transaction,):
            producer.begin_transaction()
            for report in ones(3):
                producer.send(topics.counts, json.dumps(report).encode())
            producer.flush()
            end()
    assert reading.to_the_end() == 6
    with reading.topics.admin() as admin:
        admin.delete_records({reading.partition: 20})
    topics.produce(ones(1))
    assert (reading.to_the_end(), reading.notices()) == (7, [])


def test_what_an_open_transaction_holds_back_is_shown_as_lag_and_as_a_warning(reading):
    topics, desk = reading.topics, reading.desk

    def shown(seconds_on=0):
        [lag] = desk.read(positions.lags, [topics.counts]) or [None]
        doubts = desk.read(quality_warnings, desk.setup.streams["fever"], desk.state, time.time() + seconds_on)
        return lag and (lag.lag, lag.held), [each.text for each in doubts if each.kind == "open_transaction"]

    topics.produce(ones(1))
    with closing(KafkaProducer(bootstrap_servers=topics.address, transactional_id=topics.counts)) as producer:
        producer.init_transactions()
        producer.begin_transaction()
        producer.send(topics.counts, json.dumps(ones(1)[0]).encode()).get()
        topics.produce(ones(3))
        with reading.reader() as reader:
            until(lambda: not reading.step(reader) and shown(60)[1])
        lag, [warning] = shown(60)
        assert (desk.state.total_cases, lag, shown(-60)[1]) == (1, (0, 4), [])
        assert f'held back 4 messages in Kafka topic "{topics.counts}" partition 0' in warning
        gauges = {each.name: each.samples for each in StoreGauges(View(desk.database, lambda: desk.setup)).collect()}
        assert [gauges[f"episcan_consumer_{name}"][0].value for name in ("lag", "held_back")] == [4, 4]
        producer.abort_transaction()
    until(lambda: reading.to_the_end() == 4)
    assert shown(60) == (None, [])


def test_a_jump_in_the_clients_own_position_skips_nothing(reading):
    reading.topics.produce(ones(2))
    with reading.reader() as reader:
        assert reading.desk.ingest.from_kafka(until(reader.poll))
        reading.topics.produce(ones(5))
        reader._consumer.seek(reading.partition, 5)  # as a late answer with the group's offset would
        assert reading.desk.ingest.from_kafka(until(reader.poll))
    assert reading.desk.state.total_cases == 7


def test_a_batch_counts_once_however_often_it_is_committed_and_never_after_a_gap(reading):
    reading.topics.produce(ones(2))
    with reading.reader() as reader:
        [both] = until(reader.poll)
    first, second = (
        [replace(both, start=n, marks=[both.marks[n]], values=[both.values[n]], keys=[both.keys[n]])] for n in range(2)
    )
    commit = reading.desk.ingest.from_kafka
    assert [commit(each) for each in (second, first, first, second, first)] == [False, True, True, True, True]
    assert reading.desk.state.total_cases == 2


def test_what_the_store_has_lost_is_read_again_though_no_error_or_new_record_tells_of_it(reading):
    reading.topics.produce(ones(2))
    with reading.reader() as reader:
        until(lambda: reading.step(reader))
        earlier = reading.desk.read(positions.read_position, *reading.partition)
        reading.topics.produce(ones(3))
        [lost] = until(lambda: reading.step(reader))
        reading.desk.write(positions.write_position, earlier)
        assert until(reader.poll) == [lost]


def test_a_topic_that_is_made_after_the_start_is_read(reading):
    with reading.topics.admin() as admin:
        admin.delete_topics([reading.topics.counts])
    with reading.reader() as reader:
        assert reader.poll() == []
        with suppress(TopicAlreadyExistsError):  # a broker may make it on demand
            create_topics(reading.topics.address, reading.topics.counts)
        reading.topics.produce(ones(1))
        assert len(until(reader.poll)) == 1


@pytest.mark.parametrize("refill", [3, 5, 8], ids=["shorter", "as long", "longer"])
def test_a_topic_that_is_recreated_and_refilled_between_two_polls_is_read_from_its_start(reading, refill):
    reading.topics.produce(ones(5))
    with reading.reader() as reader:
        until(lambda: reading.step(reader))
        reading.recreate(ones(refill, day=1))
        assert until(lambda: reading.step(reader))[0].marks[0][0] == 0
    assert reading.to_the_end() == 5 + refill
    assert ["was recreated" in each for each in reading.notices()] == [True]


def test_records_that_the_probe_fetched_ahead_do_not_vouch_for_a_log_that_is_gone(reading):
    reading.topics.produce(ones(3))
    with reading.reader() as reader, closing(LogProbe(reading.desk.setup.config.kafka)) as probe:
        [stretch] = until(reader.poll)
        [span] = probe.spans([reading.partition])
        assert not probe.has_lost(span, stretch.marks[0])
        reading.recreate(ones(3, day=1))
        assert probe.has_lost(span, stretch.marks[1])


@pytest.mark.slow
def test_a_broker_that_starts_without_its_volume_and_then_gets_it_back(volumes):
    reading, mount = volumes
    mount("empty")
    mount("main")
    reading.topics.produce(ones(10))
    assert reading.to_the_end() == 10
    for volume, more, total in (("empty", 3, 13), ("main", 1, 14), ("empty", 20, 34), ("main", 0, 34)):
        mount(volume)
        reading.topics.produce(ones(more, day=total))
        assert reading.to_the_end() == total
    assert ["earlier records back" in each for each in reading.notices()] == [False, True, True, True]


@pytest.mark.slow
def test_a_leader_that_is_behind_for_a_moment(volumes):
    reading, mount = volumes
    reading.topics.produce(ones(5))
    mount("behind")
    mount("main")
    reading.topics.produce(ones(5))
    for volume in ("main", "behind", "main"):
        mount(volume)
        assert reading.to_the_end() == 10


@pytest.mark.slow
def test_a_loss_deeper_than_the_marks_says_that_reports_may_be_missed(volumes):
    reading, mount = volumes
    reading.topics.produce(ones(5))
    mount("short")
    mount("main")
    reading.topics.produce(ones(positions.RECENT_MARKS + 10))
    counted = reading.to_the_end()
    mount("short")
    reading.topics.produce(ones(12, day=1))
    assert reading.to_the_end() == counted + 2
    assert ["new reports before that offset are not counted" in each for each in reading.notices()] == [True]
