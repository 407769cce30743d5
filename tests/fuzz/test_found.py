"""Inputs on which a parser once crashed or hung."""

import io
import json

import polars as pl
import pytest

from episcan.connectors.files import Dialect, read_map
from episcan.connectors.messages.pipelines.avro import Avro
from episcan.connectors.satscan.job import read_job
from episcan.connectors.settings import load_config
from episcan.engine import InputError
from tests.fuzz import test_satscan
from tests.fuzz.noise import attempt
from tests.fuzz.test_tables import read_counts

LONG = "9" * 5000


@pytest.fixture
def saved(tmp_path):
    def save(content, name="input"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("line", "said"),
    [
        (f"streams.a.max_strata = {LONG}", "over 300 digits"),
        (f"analyses.a = {{stream = 'a', max_radius = {LONG[:400]}}}", "over 300 digits"),
        ("a = " + "[" * 2000 + "]" * 2000, "nested lists"),
        ("maps.m.shapes = '~nobody-has-this-name/a'", "no known user"),
        ('maps.m.shapes = "a\\u0000"', "no usable path"),
        (f"schema_registry = {{url = 'https://r.example', ca_file = '{LONG}'}}", "no usable path"),
        (" " * 100_000 + "\nhttp.listen = 1", "line 4: http.listen"),
    ],
    ids=lambda text: text[:20],
)
def test_settings(saved, line, said):
    with pytest.raises(InputError, match=said):
        load_config(saved(f"maps.m.areas = 'a'\nstreams.a.map = 'm'\n{line}\n"))


@pytest.mark.parametrize("option", ["Version", "CaseFile-SourceFieldMap"])
def test_a_long_number_in_a_job(saved, option):
    path = saved("".join(f"{name}={value}\n" for name, value in (test_satscan.OPTIONS | {option: LONG}).items()))
    saved(test_satscan.FILES["a.geo"], "a.geo")
    with pytest.raises(InputError, match=r"a\.cas|must list fields"):
        read_job(path)


@pytest.mark.parametrize("kind", [pl.Date, pl.Datetime("us", "Asia/Tokyo")])
def test_an_infinite_date_in_parquet_matters_only_where_it_is_read(saved, kind, capfd):
    def parquet(**columns):
        pl.DataFrame({"area": ["01001", "01003"], "count": [2, 3], **columns}).write_parquet(data := io.BytesIO())
        return saved(data.getvalue())

    far = pl.Series([19791, 2**31 - 1] if kind == pl.Date else [1710000000 * 10**6, 2**63 - 1]).cast(kind)
    assert read_counts(parquet(date=["2024-03-09"] * 2, valid_until=far), Dialect()).cases.sum() == 5
    with pytest.raises(InputError, match=r"row 2.*beyond the calendar"):
        read_counts(parquet(date=far), Dialect())
    assert "panicked" not in capfd.readouterr().err


def test_an_avro_field_whose_name_is_no_text():
    field = {"name": None, "type": {"type": "int", "logicalType": "date"}}
    with pytest.raises(ValueError, match="Error"):
        Avro({"type": "record", "name": "Visit", "fields": [field]})


def test_half_an_emoji_in_json(saved):
    names = ["Mill \ud83e", "Quay \U0001f9a0", "\\ud83e"]
    rows = [{"area": str(n), "name": name, "x": n, "y": 1} for n, name in enumerate(names)]
    assert list(read_map(saved(json.dumps(rows))).names) == ["Mill \ufffd", *names[1:]]


def test_an_encoding_that_is_no_name(saved):
    with pytest.raises(InputError, match="is unknown"):
        read_map(saved("area,x,y\nA,1,1"), dialect=Dialect(encoding="\0"))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("header", ["area,date,count", "area,2024-03-08,2024-03-09"])
def test_counts_whose_sum_is_infinite(saved, header):
    cell = "2024-03-09" if "date" in header else "1"
    rows = "".join(f"{area},{cell},-1e308\n" for area in ("01001", "01003", "01005", "Total"))
    assert attempt(read_counts, saved(f"{header}\n{rows}"), Dialect()) is None


def test_a_long_number_among_ages(saved):
    rows = "".join(f"01001,2024-03-09,{n},{age}\n" for n, age in enumerate(["1", "2", LONG, "0-4"], 1))
    assert read_counts(saved(f"area,date,count,age\n{rows}"), Dialect()).cases.any()
