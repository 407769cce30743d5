"""Any message gives what the store can keep, or a rejection."""

import io
import json
import math
import zlib
from contextlib import suppress
from datetime import UTC, date, datetime

import fastavro
import msgspec
import pytest
from hypothesis import currently_in_test_context, note

from episcan.connectors.messages import exports
from episcan.connectors.messages.formats import RefusedError
from episcan.connectors.messages.pipelines.avro import Avro
from episcan.connectors.messages.pipelines.router import Router
from episcan.connectors.messages.reports import REASONS, Rejection, Report, ReportReader, Retraction
from episcan.daemon.runtime.setup import load_setup
from tests.fuzz import noise
from tests.fuzz.noise import attempt, few, fuzzed, mutated_bytes, mutated_text, mutated_tree

NOW = datetime(2025, 6, 1, tzinfo=UTC).timestamp()
SETTINGS = """
kafka.bootstrap_servers = ["kafka.example:9092"]
schema_registry.url = "https://registry.example"
maps.town = { areas = "areas.csv", shapes = "areas.geojson" }
[streams]
fever = { map = "town", strata = ["sex"], timezone = "Pacific/Kiritimati" }
own = { map = "town", topic = "own", period = "week", clock = "data", numeric_dates = "epoch" }
[streams.mapped]
map = "town"
topic = "visits"
strata = ["sex"]
where = { code = ["A90", 7] }
fields = { area = "place.zip", date = "day", count = "cases", reported = "seen", revision = "n", source = "site" }
[streams.keyed]
map = "town"
topic = "visits"
numeric_dates = "local-epoch"
fields = { lat = "place.lat", lon = "place.lon", date = "day", expected = "cases", id = ["site", "n"] }
"""
REPORT = {"stream": "fever", "area": "01001", "date": "2025-03-18", "count": 2}
EXTRAS = {"id": "a", "revision": 1, "replaces": "b", "mode": "total", "source": "north", "controls": 3, "expected": 0.5}
EXTRAS |= {"reported": "2025-03-19T10:00Z", "strata": {"sex": "F"}, "lat": 1.0, "lon": 2.0, "current": True}
ROW = {"place": {"zip": "01001", "lat": 1.0, "lon": 2.0}, "day": 20165, "cases": "AMg=", "seen": 1742292000000}
ROW |= {"code": "A90", "sex": "F", "site": "north", "n": 1}
LOGICAL = {"day": "org.apache.kafka.connect.data.Date", "seen": "io.debezium.time.Timestamp"}
LOGICAL |= {"cases": "org.apache.kafka.connect.data.Decimal"}
KEYS = [None, b"7", b'"a"', b'{"site":"north","n":1}', b"Struct{site=north,n=1}", b'{"schema":null,"payload":{"n":1}}']


def record(name, **types):
    return {"type": "record", "name": name, "fields": [{"name": key, "type": kind} for key, kind in types.items()]}


AVRO_ROW = record(
    "Visit",
    place=record("Place", zip="string", lat="double", lon="float"),
    day=["null", {"type": "int", "logicalType": "date"}],
    cases={"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2},
    seen={"type": "long", "logicalType": "timestamp-millis"},
    code={"type": "enum", "name": "Code", "symbols": ["A90", "B05"]},
    sex=["null", "string", "bytes", "double", {"type": "map", "values": "long"}, {"type": "array", "items": "string"}],
    site=["string", {"type": "fixed", "name": "Four", "size": 4}],
    n=["long", "double", "bytes"],
)
AVRO_EVENT = record("Envelope", before=["null", AVRO_ROW], after=["null", "Visit"], op="string")
AVRO = {1: AVRO_ROW, 2: AVRO_EVENT}


def loaded(folder):
    """The registry's own exchange has its own tests, so here its two schemas are already fetched."""
    (folder / "areas.csv").write_text("area,lat,lon\n01001,1,2\n01003,1,2.2\n")
    squares = {"01001": (1.9, 2.1), "01003": (2.1, 2.3)}
    features = [
        {
            "type": "Feature",
            "properties": {"area": area},
            "geometry": {"type": "Polygon", "coordinates": [[[a, 0.9], [b, 0.9], [b, 1.1], [a, 1.1], [a, 0.9]]]},
        }
        for area, (a, b) in squares.items()
    ]
    (folder / "areas.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    (folder / "a.toml").write_text(SETTINGS)
    made = load_setup(folder / "a.toml")
    decoders = {id: Avro(schema).decode for id, schema in AVRO.items()}
    made.routes.registry.decoder = lambda id: decoders.get(id, decoders[1])
    return made


@pytest.fixture(scope="module")
def setup(folder):
    return loaded(folder)


def rules(setup):
    return {name: stream.rules for name, stream in setup.streams.items()}


def value(random):
    special = [None, None, "\ud800", "__debezium_unavailable_value", {"scale": noise.value(random), "value": "AMg="}]
    special += [20165, 1742292000, 1742292000000000, -719163, 2932897, "d", "t", "own", "mapped"]
    return random.choice(special) if random.random() < 0.35 else noise.value(random)


def damaged(random, tree):
    for _ in few(random):
        tree = mutated_tree(random, tree, value)
    text = json.dumps(tree, separators=(",", ":"))
    data = (mutated_text(random, text) if random.random() < 0.1 else text).encode()
    return mutated_bytes(random, data) if random.random() < 0.05 else data


def report(random):
    return REPORT | {key: each for key, each in EXTRAS.items() if random.random() < 0.25}


def connect_schema(tree, name=None):
    if not isinstance(tree, dict):
        return {"field": name, "name": LOGICAL.get(name), "parameters": {"scale": "2"}}
    return {"field": name, "type": "struct", "fields": [connect_schema(each, key) for key, each in tree.items()]}


def event(random, row):
    op = random.choice("ccruud")
    return {"before": row if op in "ud" else None, "after": None if op == "d" else row, "op": op}


def check(outcome):
    if isinstance(outcome, Rejection):
        assert outcome.reason in REASONS
        assert outcome.detail
    else:
        assert isinstance(outcome, Report | Retraction | exports.Part)
    for each in (*msgspec.structs.astuple(outcome), *getattr(outcome, "stratum", ())):
        assert not isinstance(each, str) or b"\0" not in each.encode()
        assert not isinstance(each, int) or -(2**63) <= each < 2**63
        assert not isinstance(each, float) or math.isfinite(each)


def route(setup, payload, key, topic):
    if currently_in_test_context():
        note(f"{topic}: {key!r} {payload!r}")
    reading = Router(setup.routes, rules(setup), NOW).read([payload], [key], topic)
    assert reading.outcomes or reading.skipped == [0]
    for each in reading.outcomes:
        check(each)
    return reading.outcomes


def key(random):
    chosen = random.choice(KEYS)
    return damaged(random, json.loads(chosen)) if chosen and chosen[:1] == b"{" and random.random() < 0.5 else chosen


@fuzzed(200)
def test_reports(setup, random):
    note(repr(payload := damaged(random, report(random))))
    check(ReportReader(rules(setup), NOW).read(payload))


def test_the_usual_row_counts(setup):
    envelope = json.dumps({"schema": connect_schema(ROW), "payload": ROW}).encode()
    assert [(each.stream, each.cases) for each in route(setup, envelope, None, "visits")] == [
        ("keyed", 1),
        ("mapped", 2),
    ]


@fuzzed(300)
def test_envelopes_and_change_events(setup, random):
    row, topic = random.choice([(ROW, "visits")] * 3 + [(report(random), None), (REPORT | {"stream": "own"}, "own")])
    tree = random.choice([row, row, event(random, row), event(random, row), row | {"__deleted": "true"}])
    if random.random() < 0.7:
        schema = connect_schema(tree)
        tree = {"schema": schema, "payload": mutated_tree(random, tree, value) if random.random() < 0.5 else tree}
    route(setup, None if random.random() < 0.05 else damaged(random, tree), key(random), topic)


def avro(random, id):
    row = ROW | {"cases": random.choice([b"\0\xc8", b"\0\xc8", random.randbytes(random.randrange(70))])}
    odd = [None, b"\xff\0ab", math.nan, math.inf, 2**63 - 1, -(2**31), {"a": 1}, ["a"], noise.token(random)]
    body, changed = io.BytesIO(), row | {random.choice(list(row)): random.choice(odd)}
    with suppress(ValueError):  # from text in a date's place
        row = changed if fastavro.validate(changed, AVRO_ROW, raise_errors=False) else row
    fastavro.schemaless_writer(body, AVRO[id], row if id == 1 else event(random, row))
    data = body.getvalue()
    for _ in range(random.choice([0, 1, 1, 3])):
        data = mutated_bytes(random, data)
    return b"\0" + id.to_bytes(4) + data


@fuzzed(100)
def test_avro(setup, random):
    route(setup, avro(random, random.choice([1, 2])), random.choice([key(random), avro(random, 1)]), "visits")


@fuzzed(100)
def test_avro_schemas(random):
    """The registry's reader turns the ValueError into a wait."""
    names = ["null", "Visit", "Place", "int", "array", "fixed", "record", "error", "map", "enum"]
    schema = mutated_tree(random, AVRO_ROW, lambda _: random.choice([random.choice(names), value(random)]))
    note(repr(schema))
    try:
        read = Avro(schema).decode
    except (ValueError, RefusedError):
        return
    with suppress(RefusedError):
        assert read(avro(random, 1), 5).schema is not None


@fuzzed(100)
def test_exports(random):
    day = date(2025, 3, 18).toordinal()
    tree = {"period": "day", "columns": ["sex"], "first": day, "last": day, "days": [day], "sources": ["north"]}
    tree |= {"areas": ["01001"], "strata": [["F"]], "entries": [[b"k" * 16, 0, 0, day, 2, 0, 0, None, 0, 0, 0]]}
    for _ in few(random):
        tree = mutated_tree(random, tree, lambda _: random.choice([None, -1, 2**63, 1, b"", [], noise.token(random)]))
    data = msgspec.msgpack.encode(tree)
    data = zlib.compress(mutated_bytes(random, data) if random.random() < 0.2 else data)
    if export := attempt(exports.from_parts, mutated_bytes(random, data) if random.random() < 0.1 else data):
        assert all(each.area < len(export.areas) for each in export.entries)
