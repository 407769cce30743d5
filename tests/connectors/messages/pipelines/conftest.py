"""The town's store, into which a test puts Kafka's records with no broker."""

from contextlib import closing

import pytest

from episcan.connectors.kafka.reader import Stretch
from episcan.connectors.store import positions, rejections
from tests.connectors.store.desk import Desk
from tests.pipelines import FIELDS, Registry


class Intake(Desk):
    """Stream "fever" maps the rows of topic "visits"."""

    def __init__(self, folder, url):
        super().__init__(folder, url, kafka={"bootstrap_servers": "127.0.0.1:1"})  # nothing connects
        self.stream(topic="visits", fields=FIELDS)

    def stream(self, name="fever", **keys):
        self.tables[f"streams.{name}"] = {"map": "town", "clock": "data"} | keys
        self.reload()

    def use(self, registry, **keys):
        self.tables["schema_registry"] = {"url": registry.url} | keys
        self.reload()

    def offset(self, topic="visits", partition=0):
        self.write(positions.start_position, topic, partition, 0)
        return self.read(positions.read_position, topic, partition).next_offset

    def stretch(self, records, topic="visits", partition=0):
        """A record is a value, or a key and a value."""
        keys, values = zip(*(each if isinstance(each, tuple) else (None, each) for each in records), strict=True)
        start = self.offset(topic, partition)
        return Stretch(topic, partition, 0, start, [(start + n, n) for n in range(len(keys))], values, 0, keys)

    def take(self, *records, topic="visits"):
        assert self.ingest.from_kafka([self.stretch(records, topic)])

    @property
    def rejected(self):
        return list(self.read(rejections.read_rejected, 0, 1000).values())


@pytest.fixture
def intake(tmp_path, request):
    both = "store_url" in request.fixturenames
    url = request.getfixturevalue("store_url") if both else f"sqlite:///{tmp_path / 'store.db'}"
    with closing(Intake(tmp_path, url)) as found:
        yield found


@pytest.fixture
def registry():
    with Registry() as found:
        yield found
