"""Tables in zip files, and the limits on what a file may unpack to."""

import gzip
import struct
import zipfile

import pytest

from episcan.connectors.files import Dialect, read_map, read_table
from episcan.connectors.tables import limits, text, typed
from episcan.engine import InputError
from tests.drawn import collection, square
from tests.packed import ods, xlsx, xlsx_rows, zipped

CASES = "area,date,count\n01001,2024-03-01,2\n01003,2024-03-02,5\n"
OTHER = CASES.replace(",5", ",9")
AREAS = "area,x,y\n01001,0,0\n01003,1,0\n"
CLUTTER = {
    "README.txt": "The columns are\narea,date,count\n",
    "__MACOSX/._cases.csv": b"\0\5",
    ".DS_Store": b"\0",
    "docs/": "",
    "docs/guide.pdf": b"%PDF-1.4",
    "dictionary.csv": "variable,meaning\narea,A code\ndate,The onset\n",
    "areas.csv": AREAS,
    "people.csv": "area,year,population\n01001,2024,70\n",
}
FORMS = {
    "alone, under any name": zipped({"export.out": CASES}),
    "among other files": zipped(CLUTTER | {"data/cases.csv": CASES.replace(",", ";").encode("utf-16")}),
    "a workbook among them": zipped(CLUTTER | {"cases.xlsx": xlsx(Data=xlsx_rows(CASES))}),
    "gzipped inside": zipped({"cases.csv.gz": gzip.compress(CASES.encode())}),
    "bzip2": zipped({"cases.csv": CASES}, zipfile.ZIP_BZIP2),
    "lzma": zipped({"cases.csv": CASES}, zipfile.ZIP_LZMA),
    "ods": ods(CASES),
}


def patched(data, offset, form, value):
    """With one field changed in the last entry of the directory."""
    data = bytearray(data)
    struct.pack_into(form, data, data.rindex(b"PK\x01\x02") + offset, value)
    return bytes(data)


@pytest.fixture
def total(read):
    return lambda content, **options: read(content, **options)[0].cases.sum()


@pytest.mark.parametrize("form", FORMS)
def test_the_table_is_found(read, form):
    counts, warnings = read(FORMS[form])
    assert (counts.cases.sum(), warnings) == (7, [])


def test_sheet_chooses_among_tables_and_leaves_the_areas_alone(total, write):
    content = zipped(CLUTTER | {"2023.csv": CASES, "März/2024.csv": OTHER})
    with pytest.raises(InputError, match=r'"2023\.csv", "März/2024\.csv" could each be the table; choose with --sheet'):
        total(content)
    assert [total(content, sheet=sheet) for sheet in ("2023.csv", "März/2024.csv", "2024")] == [7, 11, 11]
    assert read_map(write(content), dialect=Dialect(sheet="2024")).areas == ("01001", "01003")


def test_a_sheet_of_a_zipped_workbook(total):
    book = xlsx(Fever=xlsx_rows(CASES), Rash=xlsx_rows(OTHER))
    assert total(zipped({"a.xlsx": book}), sheet="Rash") == 11
    assert total(zipped({"a.xlsx": book, "b.csv": CASES}), sheet="a.xlsx/Rash") == 11


def test_a_table_that_was_passed_over_is_named(read):
    counts, warnings = read(zipped({"cases 2023.csv": "Ort;Tag\n1;x\n", "cases 2024.csv": CASES}))
    assert counts.cases.sum() == 7
    assert '"cases 2023.csv" was not' in warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({}), "holds no table"),
        (zipped({"guide.pdf": b"%PDF-1.4"}), 'holds no table, only "guide.pdf"'),
        (zipped({"README": "x", "in.zip": zipped({"a.csv": CASES})}), 'holds another archive, "in.zip"; unpack it'),
        (zipped({"a.csv": CASES})[:-30], "damaged or incomplete"),
        (patched(zipped({"a.csv": CASES}), 8, "<H", 1), '"a.csv" is encrypted'),
        (patched(zipped({"a.csv": CASES}), 10, "<H", 9), "packed by a method that is not read"),
        (patched(zipped({"a.csv": CASES}), 24, "<I", 35), 'damaged or incomplete at "a.csv"'),
        (patched(xlsx(Data=xlsx_rows(CASES)), 24, "<I", 35), "damaged or incomplete at"),
        (patched(zipped({"a.csv": CASES}), 24, "<I", 3 * 10**9), "unpacks to more than the limit of 1.5 GB"),
        (zipped({"a.csv": CASES + "01001,soon,1\n"}), r"counts\.csv/a\.csv line 4"),
    ],
    ids=range(10),
)
def test_a_faulty_archive_is_refused(total, content, message):
    with pytest.raises(InputError, match=message):
        total(content)


def test_a_sheet_keeps_its_row_numbers_past_its_head_and_away_from_a1(write):
    rows = xlsx_rows(CASES, 3, "CDE") + xlsx_rows("a,b,c\n" * 3, 99, "CDE") + xlsx_rows("z,b,c", 700, "CDE")
    table = read_table(write(xlsx(Data=rows)), ["area", "date", "count"])
    assert table.lines.tolist() == [4, 5, 99, 100, 101, 700]
    assert table.text("area") == ["01001", "01003", "a", "a", "a", "z"]


def test_each_packed_form_has_the_limit(total, write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED", 5000)
    fitting = CASES.ljust(5000, "\n").encode()
    assert total(gzip.compress(fitting)) == total(zipped({"a.csv": fitting})) == 7
    long = fitting + b"\n"
    book = xlsx("<si><t>word</t></si>" * 300, Data=xlsx_rows(CASES))
    packed = (gzip.compress(fitting) * 2, zipped({"a.csv": long}), zipped({"a.csv.gz": gzip.compress(long)}))
    for content in (*packed, book, zipped({"a.xlsx": book}), ods(CASES * 20)):
        with pytest.raises(InputError, match="unpacks to more than the limit"):
            total(content)
    for content in (gzip.compress(long), zipped({"a.geojson": long}), zipped({"a.shp": "", "a.dbf": long})):
        with pytest.raises(InputError, match="unpacks to more than the limit"):
            read_map(None, shapes=write(content, "map"))


def test_a_far_cell_is_refused_and_another_sheet_can_be_chosen(total, monkeypatch):
    monkeypatch.setattr(limits, "MAX_SHEET_CELLS", 30_000)
    for column, row in (("XFD", 1_048_576), ("AE", 1000)):
        book = xlsx(Data=xlsx_rows(CASES), Stray=xlsx_rows(CASES) + xlsx_rows("x", row, [column]))
        with pytest.raises(InputError, match=r'sheet "Stray" has .* limit .*; delete any stray value'):
            total(book)
    assert total(book, sheet="Data") == 7


def test_repeats_cannot_fill_the_memory(total, monkeypatch):
    monkeypatch.setattr(limits, "MAX_WORKBOOK_MEMORY", 200_000_000)
    assert total(ods(CASES, rows=3)) == 17
    shared = xlsx(f"<si><t>{'x' * 10**6}</t></si>", Data='<row><c t="s"><v>0</v></c></row>' * 10_000)
    for content in (ods(CASES, rows=1_000_000, columns=50), ods(CASES, rows=10**9, columns=10**4), shared):
        with pytest.raises(InputError, match="limit"):
            total(content)


def test_json_has_limits(total, write, monkeypatch):
    line = '{"area": "01001", "date": "2024-03-01"}'
    monkeypatch.setattr(typed, "MAX_JSON_VALUES", 15)
    monkeypatch.setattr(limits, "MAX_CELLS", 20)
    monkeypatch.setattr(limits, "MAX_LINE", 100)
    assert total(f"[{','.join([line] * 5)}]") == total(f"{line}\n\n" * 5) == 5
    faults = {
        f"[{','.join([line] * 6)}]": "15 JSON values",
        f"{line}\n" * 11: "20 cells",
        f"{line}\n\n{line * 3}": "line 3 is longer",
    }
    for content, message in faults.items():
        with pytest.raises(InputError, match=message):
            total(content)
    with pytest.raises(InputError, match="15 JSON values"):
        read_map(None, shapes=write(collection(("a", square(1, 1))), "map.geojson"))


def test_a_machine_with_too_little_memory_is_told_so(total, monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr(text, "gunzipped", exhausted)
    with pytest.raises(InputError, match=r"counts\.csv needs more memory than there is"):
        total(CASES)
