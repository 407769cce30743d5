"""Each way to save one table of counts gives the same counts, or an error that names the cause."""

import csv
import gzip
import io
import json
import zipfile
from contextlib import suppress
from datetime import date, datetime
from zoneinfo import ZoneInfo

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from episcan.connectors.files import Dialect, read_table, read_text
from episcan.connectors.tables import delimited
from episcan.engine import InputError

CLEAN = "area,date,count\n01001,2024-01-12,1200\n01003,2024-01-13,2\nAñasco,2024-01-14,3\n01001,2024-01-14,4\n"
ROWS = [(area, date.fromisoformat(day), int(n)) for area, day, n in csv.reader(CLEAN.splitlines()[1:])]
CASES = [[1200, 0, 0], [0, 2, 0], [4, 0, 3]]


def workbook(**sheets):
    """The least xlsx that holds text, numbers and dates."""

    def cell(value, place):
        if isinstance(value, str):
            return f'<c r="{place}" t="inlineStr"><is><t>{value}</t></is></c>'
        if isinstance(value, date):
            return f'<c r="{place}" s="1"><v>{(value - date(1899, 12, 30)).days}</v></c>'
        return f'<c r="{place}"><v>{value}</v></c>'

    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as book:
        kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
        names = "".join(f'<sheet name="{name}" sheetId="{i}" r:id="{name}"/>' for i, name in enumerate(sheets, 1))
        links = "".join(f'<Relationship Id="{n}" Type="{kind}/worksheet" Target="worksheets/{n}.xml"/>' for n in sheets)
        root = f'<Relationship Id="book" Type="{kind}/officeDocument" Target="xl/workbook.xml"/>'
        book.writestr("_rels/.rels", f"<Relationships>{root}</Relationships>")
        book.writestr("xl/workbook.xml", f'<workbook xmlns:r="{kind}"><sheets>{names}</sheets></workbook>')
        book.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{links}</Relationships>")
        book.writestr(
            "xl/styles.xml", '<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="14"/></cellXfs></styleSheet>'
        )
        for name, rows in sheets.items():
            cells = ("".join(cell(v, f"{'ABCDEF'[i]}{r}") for i, v in enumerate(row)) for r, row in enumerate(rows, 1))
            body = "".join(f'<row r="{r}">{row}</row>' for r, row in enumerate(cells, 1))
            book.writestr(f"xl/worksheets/{name}.xml", f"<worksheet><sheetData>{body}</sheetData></worksheet>")
    return packed.getvalue()


def parquet(rows, names=("area", "date", "count")):
    packed = io.BytesIO()
    pl.DataFrame(rows, schema=list(names), orient="row").write_parquet(packed)
    return packed.getvalue()


FORMS = {
    "clean": CLEAN,
    **{codec: CLEAN.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    **{f"separator {mark!r}": CLEAN.replace(",", mark) for mark in (";", "\t", "|", " , ")},
    "synonyms": CLEAN.replace("area,date,count", " FIPS,Onset Date,Cases"),
    "title and blank rows": 'Fever, "weekly\nDate:,2024-02-01\n\n'
    + CLEAN.replace("\n0", "\n,,\n \n0")
    + "Source: us\n",
    "codes as formulas": CLEAN.replace("01001", '="01001"'),
    "codes as quoted formulas": CLEAN.replace("01001", '"=""01001"""'),
    "thousands commas": CLEAN.replace("1200", '"1,200"'),
    "thousands points": CLEAN.replace(",", ";").replace("1200", "1.200"),
    "thousands spaces": CLEAN.replace("1200", "1\u202f200"),
    "decimal commas": CLEAN.replace(",", ";").replace("1200", "1.200,0"),
    "exponent": CLEAN.replace("1200", "1.2e3"),
    "day first": "area,date,count\n" + "".join(f"{a},{d:%d/%m/%Y},{n}\n" for a, d, n in ROWS),
    "month first": "area,date,count\n" + "".join(f"{a},{d.month}/{d.day}/24,{n}\n" for a, d, n in ROWS),
    "three date columns": "area,year,month,day,count\n" + "".join(f"{a},2024,1,{d.day},{n}\n" for a, d, n in ROWS),
    "one row a case": "date,zip\n" + "".join(f"{d},{a}\n" * n for a, d, n in ROWS),
    "one column a period": "area,name,1/12/24,1/13/24,1/14/24,Total\n01001,a,1200,,4,1204\n01003,b,0,2,,2\n"
    "Añasco,c,,,3,3",
    "workbook": workbook(Notes=[["About"]], Data=[["Fever"], [], ["Area", "Date", "Cases"], *ROWS]),
    "parquet": parquet(ROWS),
    "json lines": "".join(json.dumps({"area": a, "date": str(d), "count": n}) + "\n" for a, d, n in ROWS),
}


@pytest.fixture(params=["csv", "polars"])
def parser(request, monkeypatch):
    """Each of the two parsers of text, whatever the file's size."""
    if request.param == "polars":
        monkeypatch.setattr(delimited, "LARGE", 0)
        monkeypatch.setattr(delimited, "CHUNK", 30)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_counts_with_no_warning(read, parser, form):
    counts, warnings = read(FORMS[form])
    assert (counts.start, counts.cases.tolist(), warnings) == (date(2024, 1, 12), [CASES], [])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("area,date,count\n", "no rows"),
        ("place,date,count\n01001,2024-01-12,1\n", r'line 1: there is no "area" column .* --columns area=NAME'),
        ("zip,fips,date\n1,2,2024-01-12\n", '"zip", "fips" could each be the area'),
        ("area,date,count,count\n01001,2024-01-12,1,2\n", "could each be the count"),
        (CLEAN.replace("1200", "1,200"), "line 2: the row has 4 fields"),
        (CLEAN.replace("01003", '"01003'), "line 3: a quote is not closed"),
        ("\nTitle\n" + CLEAN.replace(",3\n", ",<5\n"), 'line 6: count "<5" is not a number'),
        ('area,note,date,count\n01001,"a\nb",2024-01-12,1\n\n01001,,2024-01-12,\n', "line 5: count is blank"),
        (CLEAN.replace(",3\n", ",3.5\n"), 'line 4: count "3.5" is not a whole number'),
        (CLEAN.replace("1200", "1.200"), 'line 2: count "1.200" could have decimals or thousands; give --decimal'),
        (CLEAN.replace("1200", "1e30"), "line 2: count .* is more than"),
        ("area,Feb 2024,Mar-24\n01001,1,2\n", '"Mar-24" could be a month or a day'),
        (CLEAN + "01001\n", "line 6: the date is blank"),
        ("area,date\n01001,01/02/2024\n01001,03/02/2024\n", "line 2: .* --date-order"),
        ("area,date\n01001,13/02/2024\n01001,02/13/2024\n", "line 2: .* day first, but .* line 3"),
        ("area,2024-02-29,2024-02-30\n01001,1,2\n", '"2024-02-30" is not on the calendar'),
        ("area,2024-02-28,2024-02-29\n01001,1,NA\n", 'count "NA" is not a number'),
        (CLEAN.replace("Añasco", "Москва").encode("cp1251"), "line 4: .* --encoding"),
        (gzip.compress(CLEAN.encode())[:-9], "incomplete gzip"),
        (FORMS["parquet"][:-20], "cannot be read as Parquet"),
        (FORMS["workbook"][:-40], "cannot be read as a workbook"),
        (FORMS["json lines"] + '{"area": \n', "line 5: this is not JSON"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_faulty_file_is_refused_with_its_line_and_cause(read, parser, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_large_regular_file_stays_on_the_quick_path(read, monkeypatch):
    monkeypatch.setattr(delimited, "LARGE", 0)
    monkeypatch.delattr(delimited, "gather")
    assert read(CLEAN.replace("01003", '\n"01003"') + ",,\n\n")[0].cases.tolist() == [CASES]


def test_flags_settle_what_a_file_leaves_open(read):
    assert read(CLEAN.replace("1200", "1.200"), decimal="comma")[0].cases.tolist() == [CASES]
    assert read(CLEAN.encode("cp850"), encoding="cp850")[0].cases.tolist() == [CASES]
    assert read("area,date\n01001,01/02/2024\n", date_order="dmy")[0].start == date(2024, 2, 1)
    renamed = CLEAN.replace("area,date,count", "Ort,Tag,Zahl")
    assert read(renamed, columns={"area": "ort", "date": "Tag", "counts.count": "Zahl"})[0].cases.tolist() == [CASES]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"count": "Zhal"}, 'did you mean "Zahl"'),
        ({"cuont": "Zahl"}, 'did you mean "count"'),
        ({"Zahl": "count"}, "ours"),
    ],
)
def test_a_slip_in_columns_never_makes_each_row_one_case(read, columns, message):
    with pytest.raises(InputError, match=message):
        read(CLEAN.replace("count", "Zahl"), columns=columns)


def test_one_of_two_like_sheets_must_be_chosen(read):
    book = workbook(Fever=[["area", "date", "count"], *ROWS[:1]], Rash=[["area", "date", "count"], *ROWS])
    with pytest.raises(InputError, match="--sheet"):
        read(book)
    assert read(book, sheet="Rash")[0].cases.tolist() == [CASES]


def test_typed_values_keep_their_meaning(read, write):
    late = datetime(2024, 1, 13, 3, tzinfo=ZoneInfo("UTC"))
    counts, _ = read(parquet([(1001.0, late, 2.0)]), timezone="America/New_York")
    assert (counts.start, counts.cases.tolist()) == (date(2024, 1, 12), [[[2, 0, 0]]])
    table = read_table(
        write(workbook(Data=[["population"], [1.234]])), ["population"], dialect=Dialect(decimal="comma")
    )
    assert table.numbers("population", "people").tolist() == [1.234]


def test_json_lines_may_be_reports(read):
    report = {"area": "01001", "date": "2024-01-12", "strata": {"sex": "F"}}
    counts, _ = read(f"{json.dumps(report)}\n{json.dumps(report | {'count': 2, 'strata': {}})}", strata=["sex"])
    assert (counts.strata, counts.cases[:, 0, 0].tolist()) == ((("F",), ("unknown",)), [1, 2])


def test_text_that_mixes_encodings(write):
    assert read_text(write("é = 1\r\n".encode() + "ñ = 2\r".encode("cp1252") + b"x")) == "é = 1\nñ = 2\nx"


CELLS = st.text('ab1 ,;"\t\n', max_size=4)


@pytest.mark.slow
@settings(max_examples=150)
@given(st.lists(st.tuples(CELLS, CELLS), min_size=1, max_size=8), st.sampled_from(",;\t"), st.booleans())
def test_both_parsers_read_what_csv_wrote(tmp_path, monkeypatch, rows, separator, quoted):
    path = tmp_path / "table.csv"
    with path.open("w", newline="") as file:
        style = csv.QUOTE_ALL if quoted else csv.QUOTE_MINIMAL
        csv.writer(file, delimiter=separator, quoting=style).writerows([("id", "b"), *rows, ("end", "end")])
    tidied = [tuple(" ".join(cell.split()) for cell in row) for row in rows if "".join(row).strip()]
    lines = []
    for large in (10**9, 0):
        monkeypatch.setattr(delimited, "LARGE", large)
        table = read_table(path, ["id", "b"])
        assert list(zip(table.text("id"), table.text("b"), strict=True))[:-1] == tidied
        lines.append(table.lines.tolist())
    assert lines[0] == lines[1]


@pytest.mark.slow
@settings(max_examples=300)
@given(st.sampled_from(list(FORMS)), st.integers(0, 10**6), st.integers(0, 3), st.binary(max_size=3))
def test_a_damaged_file_never_crashes(read, form, place, cut, junk):
    content = FORMS[form] if isinstance(FORMS[form], bytes) else FORMS[form].encode()
    place %= len(content)
    with suppress(InputError):
        counts, _ = read(content[:place] + junk + content[place + cut :])
        assert counts.cases.shape[2] == 3


@given(st.lists(st.integers(0, 10**9), min_size=1, max_size=5), st.sampled_from([",.", ".,", " ,", "'."]))
def test_numbers_with_any_separators(write, hundredths, marks):
    cells = [f"{value / 100:,.2f}".translate(str.maketrans(",.", marks)) for value in hundredths]
    table = read_table(write("x\tk\n" + "".join(f"{cell}\tk\n" for cell in cells)), ["x", "k"])
    assert table.numbers("x").tolist() == [value / 100 for value in hundredths]
