"""Fixtures for every test: public and invented data, the installed command, and real servers."""

import subprocess
from functools import cache

import pytest
from hypothesis import HealthCheck, settings

from tests import brokers
from tests.checkout import SHARED
from tests.forked import ForkedDaemon
from tests.invented import REGIONS
from tests.relay import Relay
from tests.servers import EPISCAN, Daemon, Postgres, Topics

pytest.register_assert_rewrite("tests.reference.agreement")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=50, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


# `make quick` leaves out the tests that are marked `slow`. These get the mark without asking.
SLOW_FIXTURES = {
    "episcan",
    "daemon",
    "broker",
    "apache",
    "outage",
    "guarded",
    "own_broker",
    "postgres",
    "browser",
    "shared",
}
WHOLE_SYSTEM = ("tests/test_install", "tests/faults", "tests/promises", "tests/docs/test_tutorial", "tests/daemon/web")


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: starts another program, reads public data, or takes over a second")


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    """Mark the slow tests, and put their files first, so that no worker is left with a long one at the end."""
    for item in items:
        if SLOW_FIXTURES.intersection(item.fixturenames) or item.nodeid.startswith(WHOLE_SYSTEM):
            item.add_marker("slow")
    slow = {item.path for item in items if item.get_closest_marker("slow")}
    first = (*WHOLE_SYSTEM, "tests/daemon", "tests/reference")
    items.sort(key=lambda item: (item.path not in slow, [not item.nodeid.startswith(prefix) for prefix in first]))


@pytest.fixture(scope="session")
def shared():
    """The folder of public data sets and reference results, beside the checkout."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the public data sets are not at ../shared")
    return SHARED


@pytest.fixture(scope="session")
def data(shared):
    return shared / "data"


@pytest.fixture(scope="session")
def invented(tmp_path_factory):
    """Give the folder of a region's tables (see `tests.invented`). Tests share it, so none may write there."""
    return cache(lambda name: REGIONS[name].write(tmp_path_factory.mktemp(name)))


@pytest.fixture(scope="session")
def episcan():
    """Run the installed command, and check its exit code."""

    def run(*arguments, code=0, **options):
        done = subprocess.run([EPISCAN, *map(str, arguments)], capture_output=True, text=True, check=False, **options)
        assert done.returncode == code, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """A broker's address: the one in EPISCAN_TEST_KAFKA, or a local one (see `tests.brokers`)."""
    if brokers.RUNNING:
        yield brokers.RUNNING
        return
    with brokers.new_broker(tmp_path_factory.mktemp("broker")) as local:
        yield local.address


@pytest.fixture(scope="session")
def apache(request):
    """The same address, for a test of what only Apache Kafka does."""
    if not (brokers.RUNNING or brokers.HOME):
        pytest.skip("noida-db does not behave so: set EPISCAN_TEST_KAFKA or EPISCAN_TEST_KAFKA_HOME to Apache Kafka")
    return request.getfixturevalue("broker")


@pytest.fixture
def own_broker(tmp_path):
    """One that a test may stop. Its data are under `tmp_path / "broker"`."""
    with brokers.new_broker(tmp_path / "broker") as local:
        yield local


@pytest.fixture
def outage(request):
    """A broker that a test only stops and starts. For the one in EPISCAN_TEST_KAFKA, the way to it is cut."""
    if brokers.RUNNING and not brokers.HOME:
        with Relay(brokers.RUNNING) as relay:
            yield relay
    else:
        yield request.getfixturevalue("own_broker")


@pytest.fixture
def topics(broker):
    return Topics(broker)


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)])
def store_url(request, tmp_path):
    """An empty store of each kind."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path / 'store.db'}"
    return request.getfixturevalue("postgres").database()


@pytest.fixture
def daemon(tmp_path):
    """Start `episcan run` on tables of settings (see `tests.town`). Each is killed after the test.

    It is forked, which saves two seconds of imports. With an `env` or a `command`, it starts as a user's would.
    """
    started = []

    def start(tables, wait=True, **options):
        kind = Daemon if options.keys() & {"env", "command"} else ForkedDaemon
        started.append(kind(tmp_path, tables, **options))
        return started[-1].start(wait)

    yield start
    for each in started:
        each.kill()
        assert "Traceback" not in each.log, each.log
