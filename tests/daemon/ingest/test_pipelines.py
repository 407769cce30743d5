"""A captured table, from the broker to a settled result."""

import json
from contextlib import closing

from kafka import KafkaProducer

from episcan.connectors.kafka.local import create_topics
from tests import town
from tests.pipelines import EVENT, FIELDS, KEY, Registry, event, visit
from tests.servers import Topics


def test_avro_events_wait_for_the_registry_and_give_the_result_of_a_scan(broker, daemon, episcan, tmp_path):
    topics = Topics(broker, partitions=2)
    create_topics(broker, table := f"{topics.counts}.visits", partitions=2)
    cases = town.line_list(range(10))
    rows = [visit(number, each["area"], each["date"]) for number, each in enumerate(cases)]
    stray, moved = visit(100, day="1955-03-17"), rows[1] | {"zip": "15"}
    events = [*(("r", None, each) for each in (*rows, stray)), ("u", None, moved), ("d", rows[0], None)]
    with Registry() as registry, closing(KafkaProducer(bootstrap_servers=broker)) as producer:
        for op, before, after in events:
            key = registry.avro(KEY, {"visit_no": (after or before)["visit_no"]})
            producer.send(table, registry.avro(EVENT, event(op, before, after)), key)
        producer.send(table, None, key)
        producer.flush()
        registry.fault = 503, b""
        stream, more = {"topic": table, "fields": FIELDS}, {"schema_registry": {"url": registry.url}}
        service = daemon(town.tables(tmp_path, stream, kafka=topics.settings, **more))
        service.until(lambda: "schema registry" in service.log)
        topics.produce([town.report("00", 5)])
        service.until(lambda: service.get("streams/fever")["accepted"] == 1)

        registry.fault = None
        service.post("reports", [{"zip": "01", "seen_on": town.day(5)}], params={"stream": "fever"})
        service.until(lambda: service.get("streams/fever")["accepted"] == len(rows) + 4)
        service.until(lambda: service.get("streams/fever")["total_cases"] == len(rows) + 2)
        result, status = service.settled("fever"), service.get("streams/fever")
    assert (status["rejected"], status["first_period"]) == (0, town.day(0))
    assert "stray_dates" in [each["kind"] for each in status["warnings"]]

    kept = [*cases[2:], cases[1] | {"area": "15"}, town.report("00", 5), town.report("01", 5)]
    counts = town.write_counts(tmp_path, [each | {"count": 1} for each in kept])
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in town.SCAN.items()]
    scanned = json.loads(
        episcan("scan", "--counts", counts, "--areas", tmp_path / "areas.csv", "--json", *flags).stdout
    )
    assert [result[key] for key in ("start", "clusters", "null")] == [
        scanned[key] for key in ("start", "clusters", "null")
    ]
