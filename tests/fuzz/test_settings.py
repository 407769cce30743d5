"""Any settings file is accepted, or refused."""

import json
import tomllib

import pytest

from docs import generate
from episcan.daemon.runtime.setup import load_setup
from tests.checkout import ROOT
from tests.fuzz import noise
from tests.fuzz.noise import attempt, few, fuzzed, mutated_bytes, mutated_text, mutated_tree, written

AREAS = "area,x,y,population\nA,1,1,900\nB,2,1,800\nC,1,3,700\n"
SECRET = "hush-0123456789abcdef"
USUAL = tomllib.loads((ROOT / "config" / "example.toml").read_text()) | {
    "schema_registry": {"url": "https://registry.example"},
    "dask": {"scheduler": "tcp://dask.example:8786"},
    "watchdog": {},
    "notifiers": {
        "mail": {"type": "email", "server": "mail.example:587", "sender": "A <a@b.example>", "to": ["c@d.example"]},
        "hook": {"type": "webhook", "url": "https://hook.example/x", "secret": SECRET, "headers": {"A": "b"}},
        "ops": {"type": "alertmanager", "url": "http://ops.example:9093", "labels": {"team": "epi"}},
    },
}
PLACES = {
    "Scan keys": ("analyses", "fever"),
    "Detector keys": ("analyses", "rising"),
    '`type = "email"`': ("notifiers", "mail"),
    '`type = "webhook"`': ("notifiers", "hook"),
    '`type = "alertmanager"`': ("notifiers", "ops"),
}
BARE = ["2024-03-18", "0001-01-01", "9999-12-31T23:59:59-12:00", "10:00:00", "nan", "inf", "-inf", "0x" + "f" * 4000]
BARE += ["9" * 5000, "[" * 2000 + "]" * 2000, "[" * 400 + "]" * 400]


class Bare(str):
    """TOML that is written as it is."""


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{toml(key)} = {toml(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(toml, value))}]"
    return value if isinstance(value, Bare) else json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def document(tables):
    lines = []
    for name, table in tables.items():
        inner = (f"{toml(key)} = {toml(each)}" for key, each in table.items()) if isinstance(table, dict) else None
        lines = [*lines, f"[{toml(name)}]", *inner] if inner else [f"{toml(name)} = {toml(table)}", *lines]
    return "\n".join(lines)


def value(random, old=None):
    if isinstance(old, str) and random.random() < 0.6:
        return mutated_text(random, old)
    return Bare(random.choice(BARE)) if random.random() < 0.15 else noise.value(random)


def with_key(random, tree, place, key):
    if not isinstance(tree, dict):
        return tree
    if not place:
        return tree | {key: value(random, tree.get(key))}
    return tree | {place[0]: with_key(random, tree.get(place[0], {}), place[1:], key)}


def documented_keys():
    """Each key of the reference, with the table of `USUAL` that takes it."""
    for heading, entries in generate.contents()[0].items():
        name, _, named = heading.strip("`[]").partition(".")
        place = PLACES.get(heading) or ((name, next(iter(USUAL[name]))) if named else (name,))
        yield from ((place, entry.name) for entry in entries)


KEYS = list(documented_keys())


@pytest.fixture(scope="module", autouse=True)
def areas(folder):
    (folder / "areas.csv").write_text(AREAS)


def test_the_usual_settings_are_accepted(folder):
    (folder / "usual.toml").write_text(document(USUAL))
    assert len(load_setup(folder / "usual.toml").config.notifiers) == 3


@fuzzed(100)
def test_settings(folder, random):
    tables = USUAL
    for _ in few(random):
        if random.random() < 0.8:
            tables = with_key(random, tables, *random.choice(KEYS))
        else:
            tables = {"all": changed} if not isinstance(changed := mutated_tree(random, tables), dict) else changed
    text = document(tables)
    text = mutated_text(random, text) if random.random() < 0.15 else text
    path = written(folder / "a.toml", mutated_bytes(random, text.encode()) if random.random() < 0.03 else text)
    if setup := attempt(load_setup, path):
        assert setup.streams.keys() == setup.config.streams.keys()
