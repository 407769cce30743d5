"""Avro, and a schema registry that fails in each way."""

import base64
import json
import random
import ssl

import pytest
import trustme

from episcan.connectors.messages.formats import HeldError
from episcan.connectors.messages.reports import REASONS
from episcan.engine.errors import InputError
from tests.pipelines import EVENT, FIELDS, KEY, ROW, Registry, bare, envelope, event, framed, visit
from tests.servers import until

DAY = "2024-03-01"
LATE = 1_709_253_000  # 00:30 on 1 March in UTC, and the evening before in New York


def record(name="Visit", **types):
    fields = {"zip": "string", "seen_on": "string"} | types
    return {"type": "record", "name": name, "fields": [{"name": each, "type": kind} for each, kind in fields.items()]}


def test_logical_types(intake, registry):
    intake.use(registry)
    intake.stream(topic="visits", fields=FIELDS | {"count": "n"}, timezone="America/New_York")
    number = {"type": "bytes", "logicalType": "decimal", "precision": 4, "scale": 1}
    ignored = {"type": "int", "logicalType": "date"}
    for area, kind, value in [
        ("00", "date", 19783),
        ("01", "timestamp-micros", LATE * 10**6),
        ("02", "local-timestamp-millis", LATE * 10**3),
    ]:
        id = registry.register(record(seen_on=["null", {"type": "long", "logicalType": kind}], n=number, until=ignored))
        written = record(seen_on=["null", "long"], n="bytes", until="int")
        intake.take(*[framed(id, written, {"zip": area, "seen_on": value, "n": b"\x14", "until": 2**31 - 1})] * 2)
    assert intake.cases() == {("00", DAY): 4, ("01", "2024-02-29"): 4, ("02", DAY): 4}
    assert len(registry.asked) == 3


def test_references_and_json_schemas(intake, registry):
    intake.use(registry)
    intake.stream(topic="visits", fields={"area": "home.zip", "date": "home.seen_on"})
    code = {"type": "enum", "name": "a.Code", "symbols": ["A"]}
    registry.routes["/subjects/a%2Fcode/versions/1"] = {"schema": json.dumps(code)}
    references = [{"name": "a.Code", "subject": "a/code", "version": 1}]
    registry.routes["/subjects/home/versions/2"] = {
        "schema": json.dumps(record("a.Home", code="Code")),
        "references": references,
    }
    id = registry.register(record(home="a.Home"), references=[{"name": "a.Home", "subject": "home", "version": 2}])
    row = {"zip": "", "seen_on": "", "home": {"zip": "01", "seen_on": DAY, "code": "A"}}
    intake.take(framed(id, record(home=record("a.Home", code=code)), row))
    intake.take(b"\0" + registry.register({}, schemaType="JSON").to_bytes(4) + bare(None, row))
    assert intake.cases() == {("01", DAY): 2}


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ((503, b""), "answered 503"),
        ((403, b""), "refuses our login"),
        ((404, b"<html>"), "is schema_registry.url right"),
        ((200, b"<html>"), "gave no schema"),
        ((200, b'{"schema": "{\\"type\\": 5}"}'), "no Avro schema"),
        ("slow", "did not answer"),
    ],
)
def test_a_failing_registry_holds_back_only_what_needs_it(intake, registry, fault, cause):
    intake.use(registry, timeout=0.05 if fault == "slow" else 100)
    if fault == "slow":
        registry.answering.clear()
    else:
        registry.fault = fault
    plain, avro = envelope(ROW, visit(1)), registry.avro(ROW, visit(2))
    stretches = [intake.stretch([plain, avro, plain]), intake.stretch([plain], partition=1)]
    with pytest.raises(HeldError, match=cause) as held:
        intake.ingest.from_kafka(stretches)
    assert held.value.partitions == {("visits", 0)}
    assert (intake.offset(), intake.offset(partition=1), intake.state.total_cases) == (1, 1, 2)

    registry.fault = None
    registry.answering.set()

    def resumed():
        try:
            return intake.ingest.from_kafka(stretches)
        except HeldError:
            return False

    until(resumed)
    assert (intake.state.total_cases, intake.rejected) == (4, [])


def test_a_registry_that_is_down_is_named_without_its_password(intake):
    with Registry() as gone:
        message = gone.avro(ROW, visit(1))
    intake.use(gone, url=gone.url.replace("//", "//reader:hush-hush@"))
    with pytest.raises(HeldError, match=f"registry at {gone.url} cannot be reached") as held:
        intake.take(message)
    assert "hush" not in str(held.value)


@pytest.mark.parametrize(
    ("keys", "header"),
    [
        ({"username": "reader", "password": "pw"}, f"Basic {base64.b64encode(b'reader:pw').decode()}"),
        ({"token": "abc"}, "Bearer abc"),
    ],
)
def test_logins(intake, registry, keys, header):
    registry.authorization = header
    intake.use(registry)
    with pytest.raises(InputError, match="refuses our login"):
        intake.setup.registry.check()
    intake.use(registry, **keys)
    assert intake.setup.registry.check() == f"Schema registry at {registry.url}: connected."


def test_a_certificate_is_checked(intake, tmp_path):
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    with Registry(tls) as secured:
        intake.use(secured)
        with pytest.raises(InputError, match="CERTIFICATE_VERIFY_FAILED"):
            intake.setup.registry.check()
        intake.use(secured, ca_file="ca.pem")
        intake.take(secured.avro(ROW, visit(1)))
    assert intake.state.total_cases == 1


def test_avro_waits_among_the_rejections_for_a_registry_that_has_its_schema(intake, registry):
    intake.stream("cough", topic="visits", fields=FIELDS | {"area": "postcode"})
    rows = [(registry.avro(KEY, {"visit_no": n}), registry.avro(EVENT, event("c", after=visit(n)))) for n in (1, 2)]
    intake.take(rows[0])
    known, registry.routes = registry.routes, {}
    intake.use(registry)
    intake.take(rows[1], rows[1])
    assert [each.reason for each in intake.rejected] == ["malformed", "unknown_schema", "unknown_schema"]
    assert "[schema_registry]" in intake.rejected[0].detail
    assert len(registry.asked) == 1

    registry.routes = known
    assert intake.ingest.reprocess() == (0, 3)
    assert [each.stream for each in intake.rejected] == ["cough"] * 3
    intake.stream("cough", topic="visits", fields=FIELDS)
    assert intake.ingest.reprocess() == (3, 0)
    assert intake.cases() == intake.cases("cough") == {("00", DAY): 2}


def test_all_of_a_change_event_must_fit_its_schema(intake, registry):
    intake.use(registry)
    intake.stream(topic="visits", fields=FIELDS | {"id": "visit_no"})
    usual, wordy, truncation = event("c", after=visit(1)), event("c", after=visit(2)), event("t")
    wordy["source"] = wordy["source"] | {"table": "x" * 200}
    usual, wordy, truncation = (registry.avro(EVENT, each) for each in (usual, wordy, truncation))
    intake.take(usual[:-1], usual + b"\0", usual, wordy, truncation)
    assert intake.state.total_cases == 2
    assert [each.reason for each in intake.rejected] == ["malformed", "malformed", "truncated"]


HUGE = b"\xfe" + b"\xff" * 7 + b"\x7f"


@pytest.mark.parametrize(
    ("kind", "body"),
    [
        ("string", HUGE),
        ({"type": "array", "items": "int"}, HUGE),
        ({"type": "array", "items": "null"}, HUGE),
        ({"type": "array", "items": {"type": "record", "name": "Empty", "fields": []}}, HUGE),
        ({"type": "map", "values": "null"}, HUGE),
        (["null", "Visit"], b"\2\0\0" * 300_000),
        ("long", b"\xff" * 500_000),
        ("int", b"\0\0"),
    ],
    ids=lambda each: str(each)[:30],
)
def test_a_damaged_body_is_rejected_at_once(intake, registry, kind, body):
    intake.use(registry)
    intake.take(b"\0" + registry.register(record(more=kind)).to_bytes(4) + b"\0\0" + body)
    assert [each.reason for each in intake.rejected] == ["malformed"]


def test_whatever_the_bytes_the_outcome_can_be_stored(intake, registry):
    intake.use(registry)
    intake.stream(topic="visits", fields=FIELDS | {"count": "age", "source": "clinic", "reported": "entered"})
    intake.stream("own", topic="visits", numeric_dates="epoch", where={"sex": "F"})
    intake.stream("cough", fields=FIELDS | {"id": ["visit_no", "zip"], "revision": "age"}, strata=["sex"])
    draw = random.Random(15)
    odd = [None, True, -1, 0, 2**63, 10**30, 1e300, 0.5, "", "\0", "x" * 300, [], [[]], {}, {"scale": 1, "value": 2}]

    def spoiled(value):
        if draw.random() < 0.02:
            return draw.choice(odd)
        if isinstance(value, dict):
            return {name: spoiled(each) for name, each in value.items() if draw.random() > 0.01}
        return [spoiled(each) for each in value] if isinstance(value, list) else value

    def written(schema, data):
        if draw.random() < 0.7:
            return draw.choice([bare, envelope])(spoiled(schema), spoiled(spoiled(data)))
        whole = registry.avro(schema, data)
        at = draw.randrange(5, len(whole))
        return whole[:at] + draw.randbytes(draw.randrange(3)) + whole[at + 1 :]

    shapes = [(ROW, visit(1) | {"stream": "cough"}), *((EVENT, event(op, visit(2), visit(1))) for op in "cud")]
    records = [(written(KEY, {"visit_no": 1}), written(*draw.choice(shapes))) for _ in range(1500)]
    records += [(key, None) for key, _ in records[:200]]
    for topic in ("visits", "episcan.counts"):
        intake.take(*records, topic=topic)
    assert {each.reason for each in intake.rejected} < set(REASONS)
    assert not any("\0" in each.detail for each in intake.rejected)
    assert intake.state.accepted > 100
