"""Columns with many values, columns that nothing reads, and the limits on text and Parquet."""

import io
import random

import numpy as np
import polars as pl
import pytest

from episcan.connectors.files import read_table
from episcan.connectors.tables import delimited, frames, limits, packed
from episcan.connectors.tables.parquet_size import unpacked_size
from episcan.connectors.values.areas import tidy
from episcan.engine import InputError

ROW = {"area": ["01001"], "date": ["2024-03-01"], "count": [2]}


def parquet(frame):
    content = io.BytesIO()
    frame.write_parquet(content)
    return content.getvalue()


@pytest.mark.parametrize("form", ["text", "crlf", "parquet"])
def test_a_packed_column_holds_what_a_plain_one_would(write, monkeypatch, form):
    for module, name, value in ((delimited, "LARGE", 0), (delimited, "CHUNK", 200), (frames, "MANY", 20)):
        monkeypatch.setattr(module, name, value)
    monkeypatch.setattr(packed, "PLAIN_UP_TO", 5)
    draw = random.Random(1)
    pieces = ["a", "b", " ", "e\u0301", "é", "\u00a0", "\u200b", "\n", '"', ","]
    notes = ["".join(draw.choices(pieces, k=3)) for _ in range(300)]
    frame = pl.DataFrame({"area": "A", "note": notes})
    content = (
        parquet(frame) if form == "parquet" else frame.write_csv(line_terminator="\r\n" if form == "crlf" else "\n")
    )
    table = read_table(write(content), ["area"], others=True)
    column, expected = table.others["note"], list(map(tidy, notes))
    assert not isinstance(column.values, list)
    assert (column.tolist(), list(column.values), column[299]) == (
        expected,
        list(dict.fromkeys(expected)),
        expected[-1],
    )
    assert column.take(np.arange(299, 0, -7)).tolist() == expected[299:0:-7]
    if form != "parquet":
        assert np.diff(table.lines).tolist() == [1 + note.count("\n") for note in notes[:-1]]


def test_hashes_that_differ_only_in_their_low_bits_stay_apart():
    hashes = np.random.default_rng(1).integers(0, 3000, 1000).astype(np.uint64)
    firsts, codes = packed._factorized(hashes)
    assert hashes[firsts].tolist() == list(dict.fromkeys(hashes.tolist()))
    assert (hashes[firsts][codes] == hashes).all()


@pytest.mark.parametrize(
    "content",
    [
        parquet(pl.DataFrame(ROW | {"tags": [["a"]], "at": [{"k": 1}], "blob": [b"\xff"], "none": [None]})),
        '{"area": "01001", "date": "2024-03-01", "count": 2, "tags": ["a"], "at": {"k": 1}}',
        "area,note,date,note,count\n01001,a,2024-03-01,b,2\n",
        f"area,date,count,note\n01001,2024-03-01,2,{'x' * 200_000}\n",
    ],
    ids=["nested parquet", "nested json", "one name twice", "a long value"],
)
def test_columns_with_no_role_break_nothing(read, content):
    counts, warnings = read(content)
    assert (counts.cases.tolist(), warnings) == ([[[2, 0, 0]]], [])


@pytest.mark.parametrize(
    ("limit", "content", "message"),
    [
        ("MAX_LINE", "area,date\n01001,2024-03-01\n" + "x" * 101, "line 3 is longer than the limit"),
        ("MAX_COLUMNS", "area,date" + ",c" * 99 + "\n1,2\n", "101 columns, and the limit is 100"),
        ("MAX_COLUMNS", "area,date\n1,2\n1,2\n1,2" + "," * 99, "line 4 has 101 columns"),
        ("MAX_CELLS", "area,date\n" + "\n" * 60, "limit of 100 cells"),
        ("MAX_CELLS", parquet(pl.concat([pl.DataFrame(ROW)] * 40)), "limit of 100 cells"),
        ("MAX_COLUMNS", parquet(pl.DataFrame(ROW | {f"c{n}": [1] for n in range(99)})), "102 columns"),
        ("MAX_LINE", parquet(pl.DataFrame(ROW | {"note": ["x" * 101]})), "row 1 is longer than the limit"),
        ("MAX_UNPACKED", parquet(pl.DataFrame(ROW | {"tags": [["x" * 500]]})), "unpacks to more than"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_file_past_a_limit_is_refused(read, monkeypatch, limit, content, message):
    monkeypatch.setattr(limits, limit, 100)
    monkeypatch.setattr(delimited, "MAX_LINE", limits.MAX_LINE)
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_parquet_footer_tells_the_unpacked_size():
    content = parquet(pl.DataFrame({"note": [f"{n:05}" + "x" * 995 for n in range(1000)]}))
    assert len(content) < 100_000 < 10**6 < unpacked_size(content) < 1.1 * 10**6
    assert unpacked_size(content[:-20]) == 0
