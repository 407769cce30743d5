"""Drills: the service with a store, topics and a webhook."""

import pytest

pytest.register_assert_rewrite("tests.faults.drill", "tests.faults.storm")

from tests.faults.drill import Drill  # noqa: E402


@pytest.fixture
def drill(tmp_path, store_url, broker):
    """On each kind of store."""
    with Drill(tmp_path, store_url, broker) as found:
        yield found


@pytest.fixture
def on_sqlite(tmp_path, broker):
    with Drill(tmp_path, f"sqlite:///{tmp_path / 'store.db'}", broker) as found:
        yield found


@pytest.fixture
def on_postgres(tmp_path, postgres, broker):
    with Drill(tmp_path, postgres.database(), broker) as found:
        yield found
