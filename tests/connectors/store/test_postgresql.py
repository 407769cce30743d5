"""The forms of a PostgreSQL URL. tests/faults/test_failover.py has the servers."""

import pytest
import sqlalchemy as sa

from episcan.config.connections import Store
from episcan.connectors.store.database import Database
from episcan.connectors.store.postgresql.address import read_address
from episcan.engine.errors import InputError


@pytest.mark.parametrize(
    ("rest", "name", "hosts", "ports"),
    [
        ("one/db", "one/db", "one", None),
        ("one:7/db?sslmode=require&password=hunter2", "one:7/db", "one", "7"),
        ("one:7,two:8/db", "one:7,two:8/db", "one,two", "7,8"),
        ("one,two/db", "one,two/db", "one,two", ","),
        ("one, two:8/db", "one,two:8/db", "one,two", ",8"),
        ("one,two/db?port=7", "one:7,two:7/db", "one,two", "7,7"),
        ("[::1]:7,[fd00::2]/db", "[::1]:7,[fd00::2]/db", "::1,fd00::2", "7,"),
        ("/db?host=one:7&host=two:8", "one:7,two:8/db", "one,two", "7,8"),
        ("/db?host=one,two&port=7,8", "one:7,two:8/db", "one,two", "7,8"),
        ("/db?host=one:7,[::1]:8", "one:7,[::1]:8/db", "one,::1", "7,8"),
        (":7/db?host=/run/postgresql", "/run/postgresql:7/db", "/run/postgresql", "7"),
        ("%2Frun%2Fpostgresql/db", "/run/postgresql/db", "/run/postgresql", None),
        ("/db", "/db", None, None),
    ],
)
def test_hosts_reach_the_driver_as_libpq_lists_them(rest, name, hosts, ports):
    address = read_address(f"postgresql+psycopg://me@work:hunter2,%40:x/y@{rest}")
    _, given = sa.create_engine(address.url).dialect.create_connect_args(address.url)
    assert (given.get("host"), given.get("port"), given["user"], given["dbname"]) == (hosts, ports, "me@work", "db")
    assert address.url.password == "hunter2,@:x/y"
    assert address.name == f"postgresql+psycopg://me%40work:***@{name}"
    assert address.several == ("," in name)


@pytest.mark.parametrize(
    "rest",
    [
        "me:x@hunter2@one/db",
        "me:x@hunter2/y@one/db",
        "me:hunter2/db",
        "me:hunter2@one:7;two:8/db",
        "me:hunter2@one:99999/db",
        "me:hunter2@[::1/db",
        "me:hunter2@/db?host=one,two&port=1,2,3",
        "me:hunter2@/db?host=one&port=x",
    ],
)
def test_an_unreadable_url_is_refused_without_its_password(rest):
    with pytest.raises(InputError, match=r"store\.url .*HOST:PORT") as refused:
        Database(Store(url=f"postgres://{rest}"))
    assert "hunter2" not in str(refused.value)
