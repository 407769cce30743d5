"""Asking the brokers whether the service may do what it needs, by requests that change nothing."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

from kafka import errors
from kafka.admin import ACLOperation
from kafka.protocol.admin import DescribeGroupsRequest
from kafka.protocol.consumer import HeartbeatRequest
from kafka.protocol.metadata import MetadataRequest, MetadataResponse

from episcan.config.connections import Kafka
from episcan.connectors.kafka.client import PATIENCE_MS, client_options
from episcan.connectors.kafka.errors import unreachable
from episcan.connectors.kafka.logins import principal


@dataclass
class Rights:
    """What the brokers told. A right is in words, such as `Read on topic "episcan.counts"`.

    Attributes:
        principal: Whose they are.
        missing: Those that the service needs and lacks.
        unchecked: Those that it needs, of which the brokers say nothing.
        absent: Topics that do not exist.
        may_send: False if `episcan send` would be refused, which the service itself does not mind.
        faults: What is wrong with each broker that did not answer, while others did.
    """

    principal: str
    missing: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    absent: list[str] = field(default_factory=list)
    may_send: bool = True
    faults: list[str] = field(default_factory=list)


def survey(settings: Kafka, read_topics: Sequence[str]) -> Rights:
    """It creates no topic, and joins no group.

    Raises:
        InputError: When no broker can be asked.
    """
    written = filter(None, (settings.alerts_topic, settings.rejected_topic, settings.notices_topic))
    needs = dict.fromkeys(read_topics, ACLOperation.READ) | dict.fromkeys(written, ACLOperation.WRITE)
    options = client_options(settings)
    network = options["kafka_client"]
    try:
        with closing(network(**options, request_timeout_ms=PATIENCE_MS, receive_message_max_bytes=10**8)) as client:
            version = client.get_broker_version(options["bootstrap_timeout_ms"])
            rights = Rights(principal(settings))
            nodes, topics = _describe(client, [*dict.fromkeys([*needs, settings.counts_topic])])
            rights.faults = list(network.faults.values())
            for topic in topics:
                _check_topic(topic, needs.get(topic.name), rights)
                if topic.name == settings.counts_topic:
                    rights.may_send = _allows(topic, ACLOperation.WRITE) is not False
            _check_group(client, nodes, settings.group_id, rights)
    except errors.KafkaError as error:
        raise unreachable(settings, network.explained(error)) from None
    if version < (2, 8):  # since then, Write on any topic includes it
        rights.unchecked.append("IdempotentWrite on the cluster")
    return rights


def _describe(client: Any, topics: list[str]) -> tuple[list[int], list[Any]]:
    """The brokers that answer at the addresses that they advertise, and what one says of each topic."""
    # Before Kafka 0.11, a request that names a topic may create it. One for all topics never does.
    named = [MetadataRequest.MetadataRequestTopic(name=each) for each in topics]
    fields = {
        "topics": named if client.get_broker_version() >= (0, 11) else None,
        "allow_auto_topic_creation": False,
        "include_topic_authorized_operations": True,
    }
    answers = dict(_ask(client, [each.node_id for each in client.cluster.brokers()], MetadataRequest, **fields))
    if not answers:
        raise errors.KafkaConnectionError("no broker answers at the address that it advertises")
    found = {each.name: each for each in next(iter(answers.values())).topics}
    unlisted = {"error_code": errors.UnknownTopicOrPartitionError.errno, "authorized_operations": None}
    kind = MetadataResponse.MetadataResponseTopic
    return list(answers), [found.get(name) or kind(name=name, **unlisted) for name in topics]


def _allows(topic: Any, operation: ACLOperation) -> bool | None:
    """None if the broker does not say. It showed the topic, so a true list of rights would have Describe."""
    if topic.error_code == errors.TopicAuthorizationFailedError.errno:
        return False
    allowed = topic.authorized_operations or ()
    if ACLOperation.ALL in allowed:
        return True
    return operation in allowed if ACLOperation.DESCRIBE in allowed else None


def _check_topic(topic: Any, operation: ACLOperation | None, rights: Rights) -> None:
    if operation is None:
        return
    right = f'{operation.name.title()} on topic "{topic.name}"'
    if topic.error_code == errors.TopicAuthorizationFailedError.errno:
        rights.missing.append(f"Describe and {right}")
    elif (allowed := _allows(topic, operation)) is not True:
        (rights.unchecked if allowed is None else rights.missing).append(right)
    if topic.error_code == errors.UnknownTopicOrPartitionError.errno:
        rights.absent.append(topic.name)


def _check_group(client: Any, nodes: list[int], group: str, rights: Rights) -> None:
    """A heartbeat needs Read, and a broker checks that before it finds that the member is unknown.

    Every broker is asked, as the search for the group's own would create the topic of offsets.
    """
    beats = dict(_ask(client, nodes, HeartbeatRequest, group_id=group, generation_id=-1, member_id="episcan-check"))
    described = [answer.groups[0] for _, answer in _ask(client, nodes, DescribeGroupsRequest, groups=[group])]
    lacking = [
        name
        for name, answers in (("Describe", described), ("Read", beats.values()))
        if any(each.error_code == errors.GroupAuthorizationFailedError.errno for each in answers)
    ]
    if lacking:
        rights.missing.append(f'{" and ".join(lacking)} on group "{group}"')
    elif len(beats) < len(nodes):
        rights.unchecked.append(f'Read on group "{group}"')


def _ask(client: Any, nodes: list[int], request: Any, **fields: Any) -> Iterator[tuple[int, Any]]:
    """The answers of those brokers that give one."""
    futures = {node: client.send(node, request(**fields)) for node in nodes}
    for node, future in futures.items():
        client.poll(timeout_ms=3 * PATIENCE_MS, future=future)  # longer than a connection may take to open
        if future.succeeded():
            yield node, future.value
