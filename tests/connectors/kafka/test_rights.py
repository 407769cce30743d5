"""`episcan check` names each right that the service lacks, and those that it asks for are enough."""

import uuid
from contextlib import closing

import pytest
from kafka.admin import ACLOperation
from kafka.errors import GroupAuthorizationFailedError, KafkaError, TopicAuthorizationFailedError
from kafka.protocol.consumer import HeartbeatResponse
from kafka.protocol.metadata import MetadataResponse

from episcan.config.connections import Kafka, split_address
from episcan.connectors.kafka.local import create_topics, free_port
from episcan.connectors.kafka.publisher import Publisher
from episcan.connectors.kafka.rights import survey
from episcan.engine.errors import InputError
from tests import town
from tests.connectors.kafka.guarded import needed, unsigned
from tests.relay import Relay
from tests.servers import Topics, toml


class Authorizer(Relay):
    """A stand-in that reports rights as Apache Kafka does, and enforces none. `topics` has those of each, or None."""

    def __init__(self, address, topics, group=True):
        super().__init__(address)
        self.topics, self.group = topics, group

    def rewrite(self, request, answer):
        key, version = int.from_bytes(request[:2]), int.from_bytes(request[2:])
        kind = {each.API_KEY: each for each in (MetadataResponse, HeartbeatResponse)}.get(key)
        if kind:
            header = 5 if kind.flexible_version_q(version) else 4
            message = kind.decode(answer[header:], version=version)
            if kind is HeartbeatResponse and not self.group:
                message.error_code = GroupAuthorizationFailedError.errno
            for topic in message.topics if kind is MetadataResponse else ():
                names = self.topics.get(topic.name)
                topic.authorized_operations = names and {ACLOperation[each].value for each in names}
                if names == set():
                    topic.error_code = TopicAuthorizationFailedError.errno
            answer = answer[:header] + bytes(message.encode())
        return super().rewrite(request, answer)


def written(folder, kafka):
    (folder / "settings.toml").write_text(toml(town.tables(folder, kafka=kafka)))
    return folder / "settings.toml"


def test_check_names_each_missing_right_and_passes_none_that_is_unreported(episcan, topics, tmp_path):
    reported = {topics.counts: {"DESCRIBE"}, topics.alerts: set(), topics.rejected: {"DESCRIBE", "WRITE"}}
    with Authorizer(topics.address, reported, group=False) as front:
        kafka = topics.settings | {"bootstrap_servers": [front.address], "notices_topic": f"{topics.counts}.absent"}
        done = episcan("check", written(tmp_path, kafka), code=2)
    assert "denies User:ANONYMOUS" in done.stderr
    assert [line.strip() for line in done.stderr.splitlines()[1:]] == [
        f'Read on topic "{topics.counts}"',
        f'Describe and Write on topic "{topics.alerts}"',
        f'Read on group "{kafka["group_id"]}"',
    ]
    assert f'unchecked: Write on topic "{topics.counts}.absent".' in done.stdout
    assert f'topic "{topics.counts}.absent" does not exist' in done.stdout


def test_every_topic_that_is_read_is_checked(topics):
    reads, writes = {"DESCRIBE", "READ"}, {"DESCRIBE", "WRITE"}
    create_topics(topics.address, own := f"{topics.counts}.own")
    reported = {topics.counts: reads, own: writes, topics.alerts: writes, topics.rejected: writes}
    with Authorizer(topics.address, reported) as front:
        rights = survey(Kafka(**topics.settings | {"bootstrap_servers": [front.address]}), [topics.counts, own])
    assert (rights.missing, rights.unchecked, rights.may_send) == ([f'Read on topic "{own}"'], [], False)


def test_a_broker_that_advertises_an_address_out_of_reach_is_named(topics):
    class Misleading(Relay):
        def rewrite(self, request, answer):
            own = b"127.0.0.1" + split_address(self.address)[1].to_bytes(4)
            return super().rewrite(request, answer).replace(own, b"127.0.0.1" + closed.to_bytes(4))

    closed = free_port()
    with Misleading(topics.address) as front, pytest.raises(InputError, match=f"{closed} .* advertises .* reached"):
        survey(Kafka(bootstrap_servers=front.address), [])


@pytest.fixture
def desk(guarded, tmp_path):
    """Four topics, and a function that gives the `[kafka]` table of a new user with some rights."""
    topics = Topics(guarded.address)
    create_topics(guarded.address, notices := f"{topics.counts}.notices")
    topics.settings["notices_topic"] = notices

    def user(rights, denied=()):
        name = uuid.uuid4().hex
        for each, permission in ((rights, "ALLOW"), (denied, "DENY")):
            if each:
                guarded.grant(name, each, permission)
        (tmp_path / name).write_text(unsigned(name, 3600))
        return topics.settings | guarded.login("OAUTHBEARER", sasl_oauth_token_file=tmp_path / name)

    return topics, user


def test_apache_kafka_tells_of_each_right_that_is_missing(desk, guarded):
    topics, user = desk
    rights = needed(topics.settings)

    def missing(*arguments):
        found = survey(Kafka(**user(*arguments)), [topics.counts])
        assert (found.unchecked, found.absent, found.may_send) == ([], [], False)
        return found.missing

    assert missing(rights) == []
    for right in rights:
        operation, kind, name = right
        words, others = f'{operation.title()} on {kind.lower()} "{name}"', [each for each in rights if each != right]
        assert missing([*others, ("DESCRIBE", kind, name)]) == [words]
        assert missing(others) == [f"Describe and {words}"]
        assert missing(rights, [right]) == [words]
    with guarded.admin() as admin:
        assert topics.settings["group_id"] not in str(admin.list_groups())


def test_the_service_runs_with_just_the_rights_that_check_asks_for(desk, episcan, daemon, tmp_path):
    topics, user = desk
    kafka = user(needed(topics.settings))
    settings = written(tmp_path, kafka)
    assert "the rights that the service needs" in episcan("check", settings).stdout
    refused = episcan("send", settings, town.write_counts(tmp_path, town.baseline([0])), code=2)
    assert f'may not write to topic "{topics.counts}"; grant it Write' in refused.stderr

    service = daemon(town.tables(tmp_path, kafka=kafka))
    quiet = town.hospitals(range(30)) + town.hospitals(range(30, 34), ["south"])
    topics.produce([*quiet, *(each | {"source": "north"} for each in town.outbreak(33, 50)), b"{"], partition=0)
    for topic in (topics.alerts, topics.rejected, kafka["notices_topic"]):
        service.until(lambda topic=topic: topics.read(topic))
    with topics.admin() as admin:
        service.until(lambda: admin.list_group_offsets(kafka["group_id"])[kafka["group_id"]])
    assert "uthoriz" not in service.log


@pytest.mark.parametrize("elsewhere", ["DESCRIBE", "WRITE"])
def test_a_publisher_names_the_right_that_it_lacks(desk, elsewhere):
    topics, user = desk
    kafka = Kafka(**user([("DESCRIBE", "TOPIC", topics.alerts), (elsewhere, "TOPIC", topics.rejected)]))
    with closing(Publisher(kafka)) as publisher, pytest.raises(KafkaError, match=r"User:\w+ may not write to topic"):
        publisher.publish(topics.alerts, [(None, b"{}")])
