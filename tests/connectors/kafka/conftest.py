import pytest

from tests import brokers
from tests.connectors.kafka.guarded import Guarded


@pytest.fixture(scope="session")
def guarded(tmp_path_factory):
    if not brokers.HOME:
        pytest.skip("needs Apache Kafka with logins and an authorizer: set EPISCAN_TEST_KAFKA_HOME")
    with Guarded(tmp_path_factory.mktemp("guarded")) as broker:
        yield broker
