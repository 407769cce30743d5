"""The town's store with no service, on SQLite unless a test asks for `store_url` too."""

from contextlib import closing

import pytest

from tests.connectors.store.desk import Desk


@pytest.fixture
def desk(tmp_path, request):
    both = "store_url" in request.fixturenames
    url = request.getfixturevalue("store_url") if both else f"sqlite:///{tmp_path / 'store.db'}"
    with closing(Desk(tmp_path, url)) as found:
        yield found
