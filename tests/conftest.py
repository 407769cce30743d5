"""Fixtures for every test: the public data sets, the installed command, and real servers."""

import os
import subprocess

import pytest
from hypothesis import HealthCheck, settings

from episcan.connectors.kafka.local import LocalBroker
from tests.checkout import ROOT
from tests.servers import EPISCAN, Daemon, Postgres, Topics

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=50, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The longest files go first, so that no worker is left with one at the end."""
    first = ("tests/test_install", "tests/faults", "tests/daemon")
    items.sort(key=lambda item: [not item.nodeid.startswith(prefix) for prefix in first])


@pytest.fixture(scope="session")
def shared():
    """The folder of public data sets and reference results, beside the checkout."""
    folder = ROOT.parent / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the public data sets are not at ../shared")
    return folder


@pytest.fixture(scope="session")
def data(shared):
    return shared / "data"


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
    """A broker's address: the one in EPISCAN_TEST_KAFKA, or a local one."""
    if address := os.environ.get("EPISCAN_TEST_KAFKA"):
        yield address
        return
    with LocalBroker(tmp_path_factory.mktemp("broker")) as local:
        yield local.address


@pytest.fixture
def topics(broker):
    return Topics(broker)


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def store_url(request, tmp_path):
    """An empty store of each kind."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path / 'store.db'}"
    return request.getfixturevalue("postgres").database()


@pytest.fixture
def daemon(tmp_path):
    """Start `episcan run` on tables of settings (see `tests.town`). Each is killed after the test."""
    started = []

    def start(tables, wait=True, **options):
        started.append(Daemon(tmp_path, tables, **options))
        return started[-1].start(wait)

    yield start
    for each in started:
        each.kill()
        assert "Traceback" not in each.log, each.log
