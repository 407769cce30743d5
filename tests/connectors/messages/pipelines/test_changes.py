"""Debezium's events, against a table that is kept naively."""

import random
from collections import Counter
from datetime import date, timedelta

import pytest

from episcan.daemon.signals.quality import quality_warnings
from tests import town
from tests.pipelines import EVENT, FIELDS, KEY, ROW, bare, envelope, event, struct, visit

DAY = town.day(0)
MADE_UP = {"zip": "", "seen_on": 0, "disease": "", "sex": None, "age": 0, "clinic": None, "entered": 0}
FLAT = ROW | {"name": "Flat", "fields": [*ROW["fields"], {"type": "string", "field": "__deleted"}]}


def history(draw, steps):
    """A table's changes, as its key and its rows before and after; and what it holds in the end."""
    table, changes = {}, []

    def change(number, after):
        before = table.pop(number, None)
        if after:
            table[number] = after
        if before or after:
            changes.append((number, before, after))

    for _ in range(steps):
        number, what = draw.randrange(12), draw.random()
        if what < 0.7:
            area, day = draw.choice(["00", "01", "02", "99", None]), draw.choice([DAY, town.day(1), None])
            change(number, visit(number, area, day, draw.choice(["fever", "fever", "cough", "gout", None])))
        elif what < 0.85:
            change(number, None)
        elif what < 0.97 and number in table and (other := draw.randrange(12)) not in table:
            moved = table[number] | {"visit_no": other}
            change(number, None)
            change(other, moved)
        elif what >= 0.97:
            changes += [(each, "snapshot", row) for each, row in table.items()]
    return changes, table


def records(changes, write, shape):
    for number, before, after in changes:
        key = write(KEY, {"visit_no": number})
        op = "r" if before == "snapshot" else "d" if after is None else "u" if before else "c"
        known = before if shape == "full" and op in "ud" else MADE_UP | {"visit_no": number} if op == "d" else None
        if shape == "flat":
            yield key, write(FLAT, (after or known) | {"__deleted": str(op == "d").lower()})
        elif not (shape == "compacted" and op == "d"):
            yield key, write(EVENT, event(op, known, after))
        if op == "d" and shape != "flat":
            yield key, None


@pytest.mark.parametrize("form", ["bare", "envelope", "avro"])
@pytest.mark.parametrize(("shape", "id"), [("default", []), ("full", "visit_no"), ("flat", []), ("compacted", "@key")])
def test_the_counts_are_those_of_the_table(intake, registry, form, shape, id):
    draw, write = random.Random(form + shape), {"bare": bare, "envelope": envelope, "avro": registry.avro}[form]
    intake.use(registry)
    for name in ("fever", "cough"):
        fields = FIELDS | {"id": id}
        intake.stream(name, topic="visits", fields=fields, where={"disease": name}, numeric_dates="epoch")
    changes, table = history(draw, 250)
    sent, at = list(records(changes, write, shape)), 0
    while at < len(sent):
        intake.take(*sent[at : (at := at + draw.randint(1, 80))])
        at -= draw.randint(1, min(at, 40)) if draw.random() < 0.3 else 0  # the connector restarts

    def expected(disease, areas):
        rows = (e for e in table.values() if e["disease"] == disease and e["zip"] in areas and e["seen_on"])
        return Counter((each["zip"], str(date(1970, 1, 1) + timedelta(each["seen_on"]))) for each in rows)

    assert expected("fever", town.AREAS) + expected("cough", town.AREAS)
    assert [intake.cases(name) for name in ("fever", "cough")] == [expected(e, town.AREAS) for e in ("fever", "cough")]
    town.write_map(intake.settings.parent, areas := [*town.AREAS, "99"])
    intake.reload()
    assert intake.ingest.reprocess()[0]
    assert [intake.cases(name) for name in ("fever", "cough")] == [expected(e, areas) for e in ("fever", "cough")]


def change(op, number=1, before=None, **columns):
    after = None if op in "dtm" else visit(number, **columns)
    return envelope(KEY, {"visit_no": number}), envelope(EVENT, event(op, before, after))


def test_reprocessing_brings_back_no_earlier_state(intake, store_url):
    intake.take(change("c", 1, zip="99"), change("c", 2, zip="99"), change("c", 3, zip="99"))
    intake.take(change("d", 1), change("u", 2, zip="01"))
    town.write_map(intake.settings.parent, [*town.AREAS, "99"])
    intake.reload()
    assert intake.ingest.reprocess() == (3, 0)
    assert intake.cases() == {("01", DAY): 1, ("99", DAY): 1}
    intake.take(change("c", 1))
    assert intake.state.total_cases == 3


@pytest.mark.parametrize(
    "key", [b"7", b'"7"', b'{"visit_no":7}', b"Struct{visit_no=7}", envelope({"type": "int64"}, 7)], ids=str
)
def test_a_tombstone_retracts_the_id_in_its_key(intake, key):
    intake.stream(topic="visits", fields=FIELDS | {"id": "visit_no"})
    intake.take(envelope(ROW, visit(7)), envelope(ROW, visit(8)), (key, None))
    assert (intake.cases(), intake.rejected) == ({("00", DAY): 1}, [])


@pytest.mark.parametrize("id", [[], ["clinic", "visit_no"]])
def test_a_composite_key(intake, id):
    intake.stream(topic="visits", fields=FIELDS | {"id": id})
    schema = struct("Key", {"visit_no": "int64", "clinic": "string"})
    keys = {name: envelope(schema, {"visit_no": 1, "clinic": name}) for name in "ab"}
    intake.take(*((key, change("c", clinic=name)[1]) for name, key in keys.items()))
    assert intake.state.total_cases == 2
    intake.take((keys["a"], None))
    assert intake.state.total_cases == 1


def test_flattened_rows_are_known_by_debeziums_key(intake):
    key = envelope(KEY, {"visit_no": 1})
    intake.take((key, envelope(ROW, visit(1))), (key, envelope(ROW, visit(1, "01"))))
    assert intake.cases() == {("01", DAY): 1}


def test_an_id_outside_the_primary_key(intake):
    intake.stream(topic="visits", fields=FIELDS | {"id": "clinic"})
    intake.take(change("c", 1, clinic="a"), change("u", 1, visit(1, clinic="a"), clinic="b"), change("c", 2))
    intake.take(change("d", 1, visit(1, clinic="b")))
    intake.take((change("d", 1)[0], None))
    assert (intake.state.total_cases, intake.rejected) == (1, [])
    intake.take(change("d", 2, MADE_UP | {"visit_no": 2}))
    assert "a deleted row still counts" in intake.rejected[0].detail


def test_an_update_that_leaves_out_a_column_keeps_the_row(intake):
    left_out = "__debezium_unavailable_value"
    intake.stream(topic="visits", fields=FIELDS, where={"disease": "fever"})
    intake.take(change("c"), change("u", disease=left_out, zip="02"))
    assert intake.cases() == {("00", DAY): 1}
    assert "REPLICA IDENTITY FULL" in intake.rejected[0].detail
    intake.take(change("u", before=visit(1), disease=left_out, clinic=left_out, zip="01"))
    assert intake.cases() == {("01", DAY): 1}


def test_a_truncation_is_told_and_a_logical_message_passes(intake, caplog):
    intake.take(change("c"), change("m"), (None, bare(None, {"source": {}, "op": "t"})))
    assert [each.reason for each in intake.rejected] == ["truncated"]
    warnings = intake.read(quality_warnings, intake.setup.streams["fever"], intake.state, intake.state.received)
    assert ["was truncated" in each.text for each in warnings] == [True]
    assert "was truncated" in caplog.text


def test_events_that_no_stream_takes_wait_for_one(intake):
    intake.stream()
    intake.take(change("c", 1), change("c", 2), change("d", 1), (change("d", 2)[0], None), topic="episcan.counts")
    assert [each.reason for each in intake.rejected] == ["unknown_stream"] * 3 + ["malformed"]
    intake.take(change("c", 3), topic="episcan.counts")
    intake.stream(fields=FIELDS)
    assert intake.ingest.reprocess() == (5, 0)
    assert intake.cases() == {("00", DAY): 1}


def test_other_streams_rows_do_not_hide_that_a_stream_is_quiet(intake):
    intake.stream(topic="visits", fields=FIELDS, where={"disease": "fever"})
    intake.take(change("c", disease="gout"), change("d"))
    assert (intake.state.received, intake.query("SELECT key FROM statements")) == (None, [])
