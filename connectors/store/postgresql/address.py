"""Reading a URL that may list several hosts, in libpq's form or in SQLAlchemy's."""

import re
from dataclasses import dataclass
from urllib.parse import unquote

import sqlalchemy as sa
from sqlalchemy.exc import ArgumentError

from episcan.engine.errors import InputError

_PARTS = re.compile(r"(?P<login>[\w+]+://(?:[^:/]*(?::[^@]*)?@)?)(?P<hosts>[^/?]*)(?P<rest>.*)", re.DOTALL)
_HOST = re.compile(r"(?:\[(?P<bracketed>[^\]]+)\]|(?P<plain>[^:\[\]]*))(?::(?P<port>[0-9]{0,5}))?")
_UNREADABLE = (
    "store.url cannot be read; percent-encode any @, : or / in the password, and list hosts as HOST:PORT,HOST:PORT"
)


@dataclass(frozen=True)
class Address:
    """`url` has its hosts and ports as libpq's two lists. `name` is fit for a message."""

    url: sa.URL
    name: str
    several: bool


def read_address(text: str) -> Address:
    """From `//u:p@h1:5432,h2:5433/db`, `/db?host=h1:5432&host=h2:5433` or `/db?host=h1,h2&port=5432,5433`."""
    parts = _PARTS.fullmatch(text)
    if parts is None or "@" in parts["hosts"] or re.match(r"[^?]*@[^?]*/", parts["rest"]):
        raise InputError(_UNREADABLE)  # what stands in the host's place is then a part of the password
    try:
        url = sa.make_url(parts["login"] + parts["rest"])
    except (ArgumentError, ValueError):
        raise InputError(_UNREADABLE) from None
    hosts = _hosts([unquote(each) for each in parts["hosts"].split(",")], _listed(url, "host"), _listed(url, "port"))
    lists = {"host": ",".join(host for host, _ in hosts), "port": ",".join(port for _, port in hosts)}
    given = {key: value for key, value in lists.items() if value.strip(",")}
    login = sa.URL.create(url.drivername, url.username, url.password).render_as_string(hide_password=True)
    name = f"{login}{','.join(host_name(*each) for each in hosts)}/{url.database or ''}"
    return Address(url.difference_update_query(lists).update_query_dict(given), name, len(hosts) > 1)


def host_name(host: str, port: str) -> str:
    """As in a URL."""
    return (f"[{host}]" if ":" in host else host) + (f":{port}" if port else "")


def _listed(url: sa.URL, key: str) -> list[str]:
    return [each for value in url.normalized_query.get(key, ()) for each in value.split(",")]


def _hosts(leading: list[str], named: list[str], ports: list[str]) -> list[tuple[str, str]]:
    """The query's hosts and ports replace those before the path, as in libpq."""
    hosts = [_split(each) for each in leading]
    ports = ports or [port for _, port in hosts]
    if named:
        hosts = [(each, "") if each.count(":") > 1 and "[" not in each else _split(each) for each in named]
    else:
        hosts = [(host, "") for host, _ in hosts]
    if len(ports) not in (1, len(hosts)):
        raise InputError(f"store.url has {len(ports)} ports for {len(hosts)} host(s); write each as HOST:PORT")
    hosts = [(host, port or ports[at % len(ports)]) for at, (host, port) in enumerate(hosts)]
    if any(port and not (re.fullmatch("[0-9]{1,5}", port) and 0 < int(port) < 2**16) for _, port in hosts):
        raise InputError(_UNREADABLE)
    return hosts


def _split(text: str) -> tuple[str, str]:
    if (found := _HOST.fullmatch(text.strip())) is None:
        raise InputError(_UNREADABLE)
    return found["bracketed"] or found["plain"], found["port"] or ""
