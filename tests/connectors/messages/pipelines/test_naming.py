"""What names a row, and what happens when a key or an id could name the wrong one."""

import time

import pytest

from episcan.connectors.store.counts import check_stream, stream_states
from episcan.daemon.signals.quality import quality_warnings
from episcan.engine.errors import InputError
from tests import town
from tests.pipelines import EVENT, FIELDS, KEY, ROW, bare, envelope, event, struct, visit

DAY = town.day(0)


def change(op, number=1, table="visits", write=envelope, **columns):
    data = event(op, None, None if op in "dt" else visit(number, **columns))
    return write(KEY, {"visit_no": number}), write(EVENT, data | {"source": data["source"] | {"table": table}})


def row(**columns):
    return bare(None, {"zip": "00", "seen_on": DAY} | columns)


def warnings(intake, name):
    found = intake.read(quality_warnings, intake.setup.streams[name], intake.read(stream_states)[name], time.time())
    return {each.kind: each.text for each in found}


def test_the_id_is_fixed_once_a_row_has_counted_under_it(intake, store_url):
    intake.post([town.report("01", 0)])
    intake.stream(topic="visits", fields=FIELDS | {"id": "visit"})
    intake.take(change("c"))
    intake.stream(topic="visits", fields=FIELDS | {"id": "clinic"})
    assert intake.ingest.reprocess() == (1, 0)
    with pytest.raises(InputError, match=r'fields.id = \["clinic"\].*new snapshot'):
        intake.stream(topic="visits", fields=FIELDS | {"id": "visit_no"})
    with pytest.raises(InputError, match="new snapshot"):
        intake.read(check_stream, "fever", intake.setup.streams["fever"].settings)
    intake.tables["streams.fever"] = {"map": "town"}
    intake.stream("anew", topic="visits", fields=FIELDS | {"id": "visit_no"})
    intake.take(change("r"), change("u", zip="02"))
    assert intake.cases("anew") == {("02", DAY): 1}


@pytest.mark.parametrize("form", ["bare", "envelope", "avro"])
def test_other_tables_pass_a_stream_by(intake, registry, form):
    write = {"bare": bare, "envelope": envelope, "avro": registry.avro}[form]
    intake.use(registry)
    where = {"disease": "fever", "source.table": "visits"}
    intake.stream(topic="visits", fields=FIELDS, where=where, numeric_dates="epoch")
    others = [change(op, table="tests", write=write, disease="gout") for op in "crudt"]
    intake.take(change("c", write=write), *others)
    intake.take((others[0][0], None))
    assert (intake.state.total_cases, intake.rejected) == (1, [])
    intake.take(change("r", write=write, disease="gout"))
    assert intake.state.total_cases == 0
    intake.take(change("u", write=write), change("d", write=write))
    assert intake.state.total_cases == 0


def test_of_inserts_and_snapshots_only_those_of_the_streams_own_table_retract(intake, store_url):
    intake.stream(topic="visits", fields=FIELDS, where={"disease": "fever"})
    intake.take(change("c"), change("c", table="tests", disease="gout"))
    intake.reload()
    intake.take(change("r", table="tests", disease="gout"))
    assert intake.state.total_cases == 1
    intake.take(change("r", disease="gout"))
    assert intake.state.total_cases == 0


def test_the_table_can_be_part_of_the_id(intake):
    intake.stream(topic="visits", fields=FIELDS | {"id": ["source.table", "visit_no"], "source": "source.table"})
    intake.take(change("c", table="east"), change("c", table="west"))
    intake.take(gone := change("d", table="east"), (gone[0], None))
    assert (intake.query("SELECT source FROM sources WHERE cases = 1"), intake.rejected) == ([("west",)], [])


@pytest.mark.parametrize("id", ["case", []])
def test_a_key_that_is_not_the_id_retracts_nothing_and_says_so(intake, store_url, id):
    intake.stream(topic="visits", fields=FIELDS | {"id": id})
    intake.take((b"1", row(case="X")), (b"2", row(case="1")), (b"1", None))
    intake.reload()
    intake.take((b"1", None))
    intake.ingest.reprocess()
    assert intake.state.total_cases == 2
    assert ["still counts" in each.detail for each in intake.rejected] == [True, True]


def test_a_key_that_is_the_id_retracts(intake):
    intake.stream(topic="visits", fields=FIELDS | {"id": "case"})
    intake.take((b"1", row(case=1)), (b'"2"', row(case=2)), (b"1", None))
    assert (intake.state.total_cases, intake.rejected) == (1, [])


def test_a_row_that_left_under_a_mistyped_id_does_not_come_back(intake):
    intake.stream(topic="visits", fields=FIELDS | {"id": "visit"}, where={"disease": "fever"})
    intake.take(change("c", 3), change("u", 3, disease="gout"), change("c", 4, zip="01"))
    intake.stream(topic="visits", fields=FIELDS | {"id": "visit_no"}, where={"disease": "fever"})
    assert intake.ingest.reprocess() == (3, 0)
    assert intake.cases() == {("01", DAY): 1}


@pytest.mark.parametrize(("number", "size"), [(7, 4), (7, 8), (2**30, 8)])
def test_a_binary_key_is_named_as_one(intake, number, size):
    intake.stream(topic="visits", fields=FIELDS | {"id": "no"})
    intake.take((number.to_bytes(size), row(no=number)), (number.to_bytes(size), None))
    [rejected] = intake.rejected
    assert "still counts" in rejected.detail
    assert "a binary number" in rejected.detail


def test_faults_are_charged_to_the_streams_of_their_topic(intake, store_url):
    for name in ("cough", "gout"):
        intake.stream(name, topic="shared", fields=FIELDS)
    intake.stream("plain")
    intake.take(change("c"), change("d"), change("t"), *[b"?"] * 10)
    assert {each.stream for each in intake.rejected} == {"fever"}
    assert warnings(intake, "fever").keys() == {"rejection_surge", "truncated"}
    assert warnings(intake, "fever")["rejection_surge"].startswith("11 of the last hour's 13 messages")
    assert warnings(intake, "cough") == {}
    intake.take(*[b"?"] * 10, topic="shared")
    assert warnings(intake, "gout")["rejection_surge"].startswith("10 of the last hour's 10 messages")
    assert warnings(intake, "plain") == {}


def test_where_overlooks_padding_and_takes_1_for_true(intake):
    intake.stream(topic="visits", fields=FIELDS, where={"code": "A90", "sure": True})
    intake.take(row(code="A90  ", sure=1), row(code="A90", sure=0), row(code="A901", sure=True))
    assert intake.state.total_cases == 1


def test_a_stratum_whose_column_is_missing(intake, caplog):
    intake.stream(topic="visits", fields=FIELDS | {"strata": {"sex": "sexx"}}, strata=["sex"])
    intake.take(change("c"), envelope(ROW, visit(2)), row(), row())
    assert ['did you mean "sex"' in each.detail for each in intake.rejected] == [True, True]
    assert (intake.state.total_cases, caplog.text.count("no field `sexx`")) == (2, 1)


def test_a_column_is_named_within_its_row(intake):
    intake.stream(topic="visits", fields=FIELDS | {"area": "after.zip"})
    intake.take(change("c"))
    assert 'write "zip"' in intake.rejected[0].detail


def test_a_time_of_day_is_no_date(intake):
    intake.stream(topic="visits", fields=FIELDS, numeric_dates="epoch")
    schema = struct("Row", {"seen_on": ("int32", "org.apache.kafka.connect.data.Time")})
    intake.take(envelope(schema, {"zip": "00", "seen_on": 19_000}))
    assert "time of day" in intake.rejected[0].detail
