"""Rows with names of their own, bare or in Connect's envelope."""

import base64
import json

import pytest

from episcan.engine.errors import InputError
from tests.pipelines import FIELDS, ROW, bare, envelope, struct, visit

COUNTS, DAY = "episcan.counts", "2024-03-01"
CONNECT = "org.apache.kafka.connect.data."
LATE = 1_709_253_000  # 00:30 on 1 March in UTC, and the evening before in New York


def row(**columns):
    return json.dumps({"zip": "00", "seen_on": DAY} | columns).encode()


def test_named_fields_are_read_and_the_rest_ignored(intake):
    fields = {"area": "home.zip", "date": "visit.day", "count": "n", "source": "site", "strata": {"sex": "who.sex"}}
    intake.stream(topic="visits", fields=fields, strata=["sex", "age"])
    rest = {"id": 1, "mode": "walk-in", "stream": "x", "expected": "never", "age": 7, "site": 12, "n": "2"}
    nested = {"home": {"zip": "01"}, "visit": {"day": DAY}, "who": {"sex": "F"}} | rest
    flat = {"home.zip": 1, "visit.day": DAY, "who": None} | rest
    intake.take(bare(None, nested), bare(None, flat))
    assert intake.query("SELECT area, stratum, cases FROM cells ORDER BY stratum") == [
        ("01", '["F", "7"]', 2),
        ("01", '["unknown", "7"]', 2),
    ]
    assert intake.query("SELECT source FROM sources") == [("12",)]


def test_an_envelope_of_a_report_needs_no_settings(intake):
    intake.stream()
    schema = struct("Report", {"stream": "string", "area": "string", "date": ("int32", f"{CONNECT}Date")})
    report = {"stream": "fever", "area": "00", "date": 19783, "source": None}
    turned = bare(None, {"payload": report, "schema": schema | {"doc": "x" * 20_000}})
    intake.take(envelope(schema, report), turned, envelope(schema, report | {"cases": 5}), topic=COUNTS)
    assert intake.post([{"schema": schema, "payload": report | {"id": 4}}] * 2).accepted == 2
    assert intake.cases() == {("00", DAY): 3}
    assert ["unknown field `cases`" in each.detail for each in intake.rejected] == [True]


@pytest.mark.parametrize(
    ("name", "value", "numeric_dates", "day"),
    [
        (f"{CONNECT}Date", 19783, None, DAY),
        (f"{CONNECT}Timestamp", LATE * 10**3, None, "2024-02-29"),
        (f"{CONNECT}Timestamp", LATE * 10**3, "local-epoch", DAY),
        ("io.debezium.time.Date", 19783, "spreadsheet", DAY),
        ("io.debezium.time.Timestamp", LATE * 10**3, None, DAY),
        ("io.debezium.time.MicroTimestamp", LATE * 10**6, None, DAY),
        ("io.debezium.time.NanoTimestamp", LATE * 10**9, None, DAY),
        ("io.debezium.time.ZonedTimestamp", "2024-03-01T00:30:00.000000Z", None, "2024-02-29"),
        ("unknown", LATE + 0.5, "epoch", "2024-02-29"),
    ],
)
def test_a_date_is_read_by_its_declared_type(intake, name, value, numeric_dates, day):
    intake.stream(topic="visits", fields=FIELDS, timezone="America/New_York", numeric_dates=numeric_dates)
    intake.take(envelope(struct("Row", {"seen_on": ("int64", name)}), {"zip": "00", "seen_on": value}))
    assert intake.cases() == {("00", day): 1}


def test_decimals(intake):
    intake.stream(topic="visits", fields=FIELDS | {"count": "n", "expected": "usual"})
    fixed = {"type": "bytes", "name": f"{CONNECT}Decimal", "parameters": {"scale": "2"}}
    schema = struct("Row", {"n": fixed, "usual": struct("io.debezium.data.VariableScaleDecimal", {})})

    def digits(number):
        return base64.b64encode(number.to_bytes(2, signed=True)).decode()

    rows = [{"n": n, "usual": {"scale": 1, "value": digits(25)}} for n in (digits(700), digits(-200), 3.0, "?")]
    intake.take(*(envelope(schema, {"zip": "00", "seen_on": DAY} | each) for each in rows))
    assert intake.query("SELECT cases, expected_millionths FROM cells") == [(8, 7_500_000)]
    assert [each.reason for each in intake.rejected] == ["invalid"]


def test_streams_share_a_topic_by_where(intake):
    intake.stream(topic="visits", fields=FIELDS, where={"disease": ["fever", 780]})
    intake.stream("cough", topic="visits", fields=FIELDS, where={"disease": "cough", "sure": True})
    intake.take(
        row(disease="fever"),
        row(disease="780"),
        row(disease="cough", sure=True),
        row(disease="cough", sure=False),
        row(disease=None, sure=True),
        row(diseases="fever"),
    )
    assert (intake.cases(), intake.cases("cough")) == ({("00", DAY): 2}, {("00", DAY): 1})
    assert intake.ingest.metrics.registry.get_sample_value("episcan_messages_skipped_total") == 2
    assert [(each.stream, 'did you mean "diseases"' in each.detail) for each in intake.rejected] == [
        ("cough", True),
        ("fever", True),
    ]


def test_a_mapped_stream_shares_the_counts_topic_with_reports(intake):
    intake.stream(fields=FIELDS)
    intake.stream("cough")
    report = {"stream": "cough", "area": "01", "date": DAY}
    reports = [bare(None, report | each) for each in ({}, {"stream": "fever"}, {"stream": "cuogh"}, {"zip": "00"})]
    intake.take(row(), row(stream="fever"), *reports, None, topic=COUNTS)
    assert intake.cases() == {("00", DAY): 2, ("01", DAY): 1}
    assert intake.cases("cough") == {("01", DAY): 1}
    assert [each.reason for each in intake.rejected] == ["unknown_stream", "invalid", "malformed"]


def test_over_http_a_row_or_the_request_names_the_stream(intake):
    receipt = intake.ingest.from_http([row(stream="fever"), row()])
    assert (receipt.accepted, [each.index for each in receipt.rejected]) == (1, [1])
    receipt = intake.ingest.from_http([row(), row(zip="99"), envelope(ROW, visit(1))], stream="fever")
    assert (receipt.accepted, [each.reason for each in receipt.rejected]) == (2, ["unknown_area"])
    assert intake.cases() == {("00", DAY): 3}
    with pytest.raises(InputError, match='did you mean "fever"'):
        intake.ingest.from_http([row()], stream="fevr")


def test_a_wrong_mapping_is_mended_without_counting_twice_in_another_stream(intake):
    intake.stream("cough", topic="visits", fields=FIELDS | {"area": "postcode"})
    intake.take(row(notes="x" * 100_000))
    [rejected] = intake.rejected
    assert "streams.cough.fields.area" in rejected.detail
    assert len(rejected.to_dict()["payload"]) == 16_384
    assert intake.ingest.reprocess() == (0, 1)
    intake.stream("cough", topic="visits", fields=FIELDS)
    assert intake.ingest.reprocess() == (1, 0)
    assert intake.cases() == intake.cases("cough") == {("00", DAY): 1}


def test_size_limits(intake):
    intake.take(row(notes="x" * 2**20))
    intake.take(bare(None, {"stream": "fever", "area": "00", "date": DAY}) + b" " * 16_384, topic=COUNTS)
    assert [each.detail.split("; ")[1] for each in intake.rejected] == ["the most is 1,048,576", "the most is 16,384"]


@pytest.mark.parametrize(
    ("keys", "error"),
    [
        ({"topic": "episcan.alerts"}, "its own output"),
        ({"fields": {"are": "zip"}}, 'did you mean "area"'),
        ({"fields": {"strata": {"sex": "gender"}}}, "not in its strata"),
        ({"fields": {"lat": "y"}}, "both lat and lon"),
        ({"where": {"visit": {"kind": "a"}}}, "quote a name with a dot"),
    ],
)
def test_mistakes_in_the_settings(intake, keys, error):
    with pytest.raises(InputError, match=error):
        intake.stream(**keys)
