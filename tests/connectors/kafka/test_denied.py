"""A right that is missing stops only what needs it, on Apache Kafka."""

import json
import uuid
from contextlib import closing

from kafka import KafkaProducer

from episcan.connectors.kafka.local import create_topics
from tests import town
from tests.connectors.kafka.guarded import needed, unsigned
from tests.servers import Topics


def test_a_topic_that_may_not_be_read_waits_alone_and_the_group_is_not_needed(guarded, daemon, postgres, tmp_path):
    topics, user = Topics(guarded.address), uuid.uuid4().hex
    create_topics(guarded.address, lab := f"{topics.counts}.lab")
    guarded.grant(user, [*(each for each in needed(topics.settings) if each[1] == "TOPIC"), ("DESCRIBE", "TOPIC", lab)])
    (tmp_path / "token").write_text(unsigned(user, 3600))
    kafka = topics.settings | guarded.login("OAUTHBEARER", sasl_oauth_token_file=tmp_path / "token")
    with closing(KafkaProducer(bootstrap_servers=guarded.address)) as producer:
        producer.send(lab, json.dumps(town.report("00", 0, 7)).encode()).get()
    more = {"kafka": kafka, "store": {"url": postgres.database()}, "watchdog": {"stall_after": 2}}
    service = daemon(town.tables(tmp_path, {"topic": lab}, **more))

    def told():
        return [each["summary"] for each in service.get("notices") if lab in each["subject"]]

    assert f'denies the right to Read topic "{lab}"' in service.until(told)[-1]
    topics.produce(town.baseline([0]))
    service.until(lambda: service.get("streams/fever")["total_cases"] == 40)
    service.until(lambda: "denies the right to Read group" in service.log)
    assert service.metric("episcan_consumer_lag") >= 1
    guarded.grant(user, [("READ", "TOPIC", lab)])
    service.until(lambda: service.get("streams/fever")["total_cases"] == 47)
    service.until(lambda: "making progress again" in told()[0])
