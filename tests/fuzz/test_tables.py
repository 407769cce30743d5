"""Any file gives counts, a map or a population, or is refused."""

# ruff: noqa: SIM905

import csv
import gzip
import io
import json
import zipfile
from datetime import date, timedelta
from xml.sax.saxutils import escape

import numpy as np
import polars as pl
import pytest
from hypothesis import note

from episcan.connectors.files import Dialect, read_census, read_map, read_rows
from episcan.connectors.files.counts import sum_rows
from episcan.engine import Map
from episcan.engine.data import Period
from tests import packed
from tests.fuzz import noise
from tests.fuzz.noise import attempt, few, fuzzed, mutated_bytes, mutated_text, token, written

AREAS = ["01001", "01003", "01005", "Añasco"]
MAP = Map(AREAS, np.array([[0, 0], [1, 0], [0, 2], [3, 3]]))
DAYS = [date(2024, 3, 9) + timedelta(days) for days in range(6)]
COLUMNS = {
    "sex": ["F", "M", "All"],
    "age": ["0-4", "5+", "0-99", "Total", "1", "2", "3"],
    "source": ["north", "south", ""],
    "id": list("abcdefgh"),
    "case_id": list("abcdefgh"),
    "replaces": ["", "", "a", "b"],
    "row": [str(number) for number in range(12)],
    "revision": ["0", "1", "2"],
    "controls": ["0", "12"],
    "expected": ["0.5", "3"],
    "reported": ["2024-03-15", "2024-03-16T10:00Z"],
    "population": ["900"],
    "lat": ["1.5"],
    "lon": ["2.5"],
}
TITLES = [*COLUMNS, *"area date count cases year month day week name x y total region fips 2024 2024-03-09".split()]
DIALECTS = {
    "date_order": ["dmy", "mdy"],
    "decimal": ["point", "comma"],
    "encoding": ["cp1251", "utf-16", "shift_jis", "hex", "idna", "unicode_escape", "utf-7", "\0"],
    "sheet": ["Data", "a.csv", "a/b"],
    "where": [("sex=F",), ("age!=Total",), ("date=2024-03-09",), ("=",), ("count=1",)],
    "columns": [{"count": ""}, {"area": "sex"}, {"date": "area"}, {"id": ""}],
    "cumulative": [True],
    "skip_repeats": [True],
    "hidden": ["skip", "2", "2.5"],
    "hidden_codes": [("-1",), ("none",), ("99",)],
    "keep": [("sums", "dips"), ("placeholders", "late-starts")],
}


def counts(random):
    areas = AREAS + random.choice([[], [], [], ["Total"], ["01"]])
    days, extra = DAYS[: random.choice([1, 2, 6])], random.sample(list(COLUMNS), random.choice([0, 0, 1, 2, 3]))
    form = random.choice(["%F", "%F", "%d/%m/%Y", "2024-W%d", "20%d", "%FT10:00Z"])
    if random.random() < 0.2:
        header = ["area", *(day.strftime(form) for day in days)]
        rows = [[area, *(str(random.randrange(9)) for _ in days)] for area in areas]
    else:
        when = random.choice(
            [{"date": form}] * 4 + [{"year": "%Y", "week": "%d"}, {"year": "%Y", "month": "%b", "day": "%d"}]
        )
        header = ["area", *when, "count"]
        rows = [[area, *map(day.strftime, when.values()), str(random.randrange(9))] for day in days for area in areas]
    if "sex" in extra and random.random() < 0.5:
        header, rows = [*header, "group"], [[*row, each] for row in rows for each in COLUMNS["sex"]]
    return [header + extra, *(row + [random.choice(COLUMNS[name]) for name in extra] for row in rows)]


def areas(random):
    header = ["area", "name", *random.choice([["x", "y"], ["lat", "lon"]]), "population"]
    return [header, *([area, f"Town {n}", f"{n}.5", str(n * n), "900"] for n, area in enumerate(AREAS))]


def census(random):
    if random.random() < 0.3:
        return [["area", "2020", "2021"], *([area, "900", "950"] for area in AREAS)]
    rows = ([area, year, sex, "900"] for area in AREAS for year in ("2020", "2021") for sex in "FM")
    return [["area", random.choice(["year", "date"]), "sex", "population"], *rows]


def damaged(random, rows):
    for _ in few(random):
        row, column = random.choice(rows), random.randrange(len(rows[0]) or 1)
        place, new = slice(column, column + 1), token(random)
        match random.randrange(9):
            case 0:
                rows[0][place] = [random.choice([*TITLES, new])]
            case 1:
                for each in rows[1:]:
                    each[place] = [new]
            case 2:
                for each in rows:
                    del each[place]
            case 3:
                rows.insert(random.choice([0, 1, len(rows)]), random.choice([list(row), [new], [], [new] * len(row)]))
            case 4:
                del rows[random.randrange(len(rows)) + 1 :]
            case _:
                row[place] = [new]
    return rows


def typed(cell):
    for kind in (int, float, date.fromisoformat):
        try:
            return cell if cell.startswith("0") and len(cell) > 1 else kind(cell)
        except ValueError:
            continue
    return cell


def delimited(random, rows):
    text = io.StringIO()
    csv.writer(text, delimiter=random.choice(",,;\t|"), quoting=random.choice([0, 0, 1])).writerows(rows)
    text = mutated_text(random, text.getvalue()) if random.random() < 0.3 else text.getvalue()
    return text.encode(random.choice(["utf-8"] * 5 + ["utf-8-sig", "utf-16", "utf-32-be", "cp1252"]), "replace")


def json_lines(random, rows):
    records = [dict(zip(rows[0], map(typed, row), strict=False)) for row in rows[1:]]
    if random.random() < 0.4:
        records = noise.mutated_tree(random, records, lambda _: random.choice([None, "\ud800", noise.value(random)]))
    each = records if isinstance(records, list) and random.random() < 0.7 else [records]
    return "\n".join(json.dumps(record, default=str) for record in each).encode()


def parquet(random, rows):
    columns, data = {}, io.BytesIO()
    for at, name in enumerate(rows[0]):
        cells = [row[at] if at < len(row) else "" for row in rows[1:]]
        column = pl.Series(cells, dtype=pl.String)
        kinds = [pl.Int64, pl.UInt64, pl.Float64, pl.Float32, pl.Decimal(38, 2), pl.Categorical, pl.Binary]
        if random.random() < 0.3:
            column = column.cast(random.choice(kinds), strict=False)
        elif random.random() < 0.15:
            kinds = [pl.Date, pl.Datetime("ms"), pl.Datetime("us", "Asia/Tokyo"), pl.Duration, pl.Time, pl.Boolean]
            numbers = [random.choice([19791, 19791, 0, -(2**31), 2**31 - 1, 2**62]) for _ in cells]
            column = pl.Series(numbers, dtype=pl.Int64).cast(random.choice(kinds), strict=False)
        elif random.random() < 0.03:
            column = pl.Series([[cell] for cell in cells], dtype=pl.List(pl.String))
        columns[name.replace("\0", "")] = column
    pl.DataFrame(columns).write_parquet(data, compression=random.choice(["uncompressed", "zstd"]))
    return data.getvalue()


def workbook(random, rows):
    text = "\n".join(",".join(escape(cell.replace(",", ".")) for cell in row) for row in rows) + " "
    if random.random() < 0.5:
        data = packed.ods(text, *random.choices([1, 1, 1, 1, 3, 0, -1, "x"], k=2))
    else:
        cells = packed.xlsx_rows(text, columns="ABCDEFGHIJKL")
        if random.random() < 0.5:
            for number in "0123456789":
                cells = cells.replace(f' t="inlineStr"><is><t>{number}</t></is>', f"><v>{number}</v>")
        data = packed.xlsx(Data=cells)
    with zipfile.ZipFile(io.BytesIO(data)) as book:
        parts = {name: book.read(name).decode() for name in book.namelist()}
    if random.random() < 0.4:
        name = random.choice([*parts, *[list(parts)[-1]] * 5])
        parts[name] = mutated_text(random, parts[name])
    return packed.zipped(parts)


def archive(random, rows):
    data = random.choice([delimited, delimited, json_lines, parquet, workbook])(random, rows)
    data = mutated_bytes(random, data) if random.random() < 0.2 else data
    if random.random() < 0.3:
        return gzip.compress(data, mtime=0)
    names = random.sample(
        ["a.csv", "b/a.xlsx", "c.parquet", "readme.txt", "d.csv.gz", "e.zip", "f"], random.choice([1, 2])
    )
    method = random.choice([zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
    return packed.zipped(dict(zip(names, [data, delimited(random, areas(random))], strict=False)), method)


FORMS = [delimited, json_lines, parquet, workbook, archive]


def saved(random, folder, form, rows):
    data = form(random, damaged(random, rows))
    chosen = {name: random.choice(each) for name, each in DIALECTS.items() if random.random() < 0.06}
    dialect = Dialect(**chosen, skip_unknown=random.random() < 0.4)
    note(f"{rows}\n{chosen}, {dialect.skip_unknown}")
    return written(folder / "table", mutated_bytes(random, data) if random.random() < 0.2 else data), dialect


def writable(*texts):
    """As a result's must be."""
    return not any("\ud800" <= letter <= "\udfff" for text in texts for letter in text)


def read_counts(path, dialect, **options):
    return sum_rows(read_rows(path, MAP, dialect=dialect, **options), len(MAP), history=400)[0]


@pytest.mark.parametrize("form", FORMS)
@fuzzed(20)
def test_counts(folder, form, random):
    rows = counts(random)
    strata = [name for name in ("sex", "age") if name in rows[0] and random.random() < 0.5]
    options = {"strata": strata, "period": random.choice([None] * 9 + list(Period))}
    options["timezone"] = random.choice([None, "America/Lima"])
    note(str(options))
    if read := attempt(read_counts, *saved(random, folder, form, rows), **options):
        assert read.cases.shape[-1] == len(MAP)
        assert writable(*(label for stratum in read.strata for label in stratum))


@fuzzed(20)
def test_areas(folder, random):
    path, dialect = saved(random, folder, random.choice(FORMS), areas(random))
    if (read := attempt(read_map, path, dialect=dialect)) is not None:
        assert len(set(read.areas)) == len(read)
        assert writable(*read.areas, *(read.names or ()))


@fuzzed(20)
def test_populations(folder, random):
    path, dialect = saved(random, folder, random.choice(FORMS), census(random))
    if read := attempt(read_census, path, MAP, random.choice([[], ["sex"]]), dialect=dialect):
        assert np.isfinite(read.population).all()
