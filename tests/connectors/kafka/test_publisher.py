"""Messages at each size limit pass a broker's default limit, and a publisher outlives any change of its topic."""

import base64
import json
import random
import threading
from contextlib import closing
from datetime import UTC, date, datetime

import msgspec
import pytest
from kafka.errors import KafkaError

from episcan.config.connections import Kafka
from episcan.connectors.kafka import publisher as module
from episcan.connectors.kafka.publisher import Publisher
from episcan.connectors.kafka.sizes import MOST_BYTES, shortened
from episcan.connectors.messages import exports
from episcan.connectors.messages.alerts import Alert, AreaShare
from episcan.connectors.messages.notices import Notice
from episcan.connectors.messages.reports import MAX_MESSAGE_BYTES
from episcan.connectors.store.rejections import Rejected
from tests import town
from tests.servers import Topics, until

NOW = datetime(2024, 3, 20, tzinfo=UTC)


def noise(length, seed=0):
    """Text that gzip cannot do much with."""
    return base64.b85encode(random.Random(seed).randbytes(length)).decode()[:length]


def pieces(count, length):
    return [noise(length, seed) for seed in range(count)]


def alert(count):
    areas = pieces(count, 64)
    shares = [AreaShare(area, area[::-1], 0.5) for area in areas]
    words = dict.fromkeys(("id", "signal", "analysis", "stream", "period", "summary", "center_name"), "word")
    return Alert(
        **words,
        sequence=1,
        event="opened",
        created=NOW,
        cluster={"areas": areas[: count // 2], "observed": 9},
        other_clusters=[{"areas": areas[count // 2 :]}],
        core=shares[: count // 2],
        border=shares[count // 2 :],
        onset=None,
        peak_recurrence=400,
        warnings=["A doubt."],
    )


def notice(count):
    words = dict.fromkeys(("id", "fault", "stream", "period", "summary", "subject", "source"), "word")
    days = {"created": NOW, "start": date(2024, 3, 1), "end": date(2024, 3, 2)}
    lists = {"areas": pieces(count, 64), "other_sources": pieces(count // 10, 200)}
    return Notice(**words, **days, **lists, event="opened", kind="source_quiet")


@pytest.fixture
def publisher(topics):
    with closing(Publisher(Kafka(**topics.settings))) as found:
        yield found


@pytest.mark.parametrize("most", [3000, 50_000])
def test_a_shortened_alert_is_still_that_alert_and_says_what_is_cut(most):
    whole = alert(2000)
    payload = shortened(whole.to_json(), most)
    cut = Alert.from_json(payload)
    assert most / 4 < len(payload) <= most
    assert (cut.id, cut.summary, cut.cluster["observed"]) == (whole.id, whole.summary, 9)
    assert cut.core == whole.core[: len(cut.core)] != []
    assert [cut.warnings[0], "too large" in cut.warnings[1]] == ["A doubt.", True]
    paths = ("cluster.areas", "other_clusters[].areas", "core", "border")
    assert json.loads(payload)["shortened"] == dict.fromkeys(paths, 1000)
    assert shortened(payload, most) == payload


def test_a_long_text_is_shortened_too():
    cut = json.loads(shortened(json.dumps({"reason": "bad", "detail": noise(10**5)}).encode(), 2000))
    assert (cut["reason"], cut["shortened"]) == ("bad", {"detail": 10**5})
    assert len(cut["detail"]) < 2000


@pytest.mark.parametrize(("make", "areas"), [(alert, 100_000), (notice, 100_000), (alert, 10_000)])
def test_a_message_on_a_large_map_passes_and_so_does_the_one_behind_it(apache, topics, publisher, make, areas):
    small = make(10).to_json()
    for payload in (make(areas).to_json(), small):
        publisher.publish(topics.alerts, [(b"signal", payload)])
    large, after = topics.read(topics.alerts)
    assert MOST_BYTES / 4 < len(msgspec.json.encode(large)) <= MOST_BYTES
    assert max(large["shortened"].values()) == (areas if make is notice else areas // 2)
    assert after == json.loads(small)


def test_a_large_alert_that_compresses_well_stays_whole(topics, publisher):
    whole = msgspec.structs.replace(alert(10), core=[AreaShare("00", "Ward", 1.0)] * 50_000).to_json()
    assert len(whole) > 1.5 * 10**6
    publisher.publish(topics.alerts, [(None, whole)])
    assert topics.read(topics.alerts) == [json.loads(whole)]


def test_a_topic_with_a_low_limit_gets_shorter_alerts_and_never_a_shortened_report(apache, topics):
    counts, alerts = f"{topics.counts}.low", f"{topics.alerts}.low"
    low = {"num_partitions": 1, "replication_factor": 1, "configs": {"max.message.bytes": "20000"}}
    with topics.admin() as admin:
        admin.create_topics({counts: low, alerts: low})
    with closing(Publisher(Kafka(**topics.settings | {"counts_topic": counts, "alerts_topic": alerts}))) as publisher:
        publisher.publish(alerts, [(None, alert(5000).to_json())])
        assert [each["shortened"]["core"] for each in topics.read(alerts)] == [2500]
        reports = [{"id": each} for each in pieces(100, 5000)]
        publisher.publish(counts, [(None, json.dumps(each).encode()) for each in reports])
        with pytest.raises(KafkaError, match=r"raise its max\.message\.bytes"):
            publisher.publish(counts, [(None, json.dumps({"id": noise(50_000)}).encode())])
    assert topics.read(counts) == reports


def test_full_batches_of_the_largest_reports_parts_and_rejections_pass(apache, topics):
    reports = [town.report("00", 0, id=each) for each in pieces(5000, MAX_MESSAGE_BYTES - 100)]
    part = {"data": base64.b64encode(random.Random(0).randbytes(exports._PART_BYTES)).decode()}
    binary = (random.Random(n).randbytes(MAX_MESSAGE_BYTES) for n in range(1000))
    rejections = [Rejected("", "malformed", "not JSON", each, "http", 0).to_dict() for each in binary]
    for topic, messages in ((topics.counts, reports), (topics.alerts, [part] * 8), (topics.rejected, rejections)):
        with closing(Publisher(Kafka(**topics.settings))) as publisher:
            publisher.publish(topic, [(b"one partition", msgspec.json.encode(each)) for each in messages])
        assert topics.read(topic) == messages


def eventually(publisher, topic, value):
    """As the outbox does, try again after a failure."""

    def taken():
        try:
            publisher.publish(topic, [(b"%d" % key, value) for key in range(12)])
        except KafkaError:
            return False
        return True

    until(taken)


def test_publishing_goes_on_after_added_partitions_and_a_recreated_topic(topics, publisher, monkeypatch):
    monkeypatch.setattr(module, "_DELIVERY_MS", 2000)
    eventually(publisher, topics.counts, b"1")
    with topics.admin() as admin:
        admin.create_partitions({topics.counts: 4})
    eventually(publisher, topics.counts, b"2")
    assert set(topics.read(topics.counts)) == {1, 2}
    topics.recreate()
    eventually(publisher, topics.counts, b"3")
    assert topics.read(topics.counts).count(3) >= 12


def test_an_outage_fails_a_send_in_time_and_leaves_nothing_behind_to_arrive_late(outage, monkeypatch):
    monkeypatch.setattr(module, "_DELIVERY_MS", 1000)
    topics, before = Topics(outage.address), set(threading.enumerate())
    with closing(Publisher(Kafka(**topics.settings))) as publisher:
        eventually(publisher, topics.alerts, b"1")
        outage.stop()
        with pytest.raises(KafkaError, match=outage.address):
            publisher.publish(topics.alerts, [(None, b"2")])
        until(lambda: not any("network-thread" in each.name for each in set(threading.enumerate()) - before))
        outage.start()
        eventually(publisher, topics.alerts, b"3")
    assert set(topics.read(topics.alerts)) == {1, 3}
